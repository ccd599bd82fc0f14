"""Now in `moodwave.storage.fusion`."""

from moodwave.storage.fusion import daily_records

__all__ = ["daily_records"]
