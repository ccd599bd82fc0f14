"""Joins every modality into one explained record per participant per day, and raises alerts."""

from .stage import Fusion

__all__ = ["Fusion"]
