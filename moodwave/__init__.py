"""Moodwave: a research platform for multi-site depression-prevention trials."""

from moodwave.errors import MoodwaveError

__all__ = ["MoodwaveError"]
