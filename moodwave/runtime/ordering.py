"""Now in `moodwave.streaming`."""

from moodwave.streaming import ChunkOrder

__all__ = ["ChunkOrder"]
