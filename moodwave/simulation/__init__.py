"""Simulated signals and trials, for the demo, tests and benchmarks. None of it is evidence."""
