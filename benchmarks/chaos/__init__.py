"""Breaks things while devices stream, and compares what comes out with a fault-free run."""
