"""A trial of 1,000 participants and 180 days: `python -m benchmarks.growth`."""
