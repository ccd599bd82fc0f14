"""Now in `moodwave.streaming`."""

from moodwave.streaming import Context, Stage, Stateless, Work

__all__ = ["Context", "Stage", "Stateless", "Work"]
