"""Now in `moodwave.streaming`."""

from moodwave.streaming import InProcess

__all__ = ["InProcess"]
