"""Honest measurement: held-out people, confidence intervals, and checks for leaks. No I/O."""
