"""Now in `moodwave.ops.settings`."""

from moodwave.ops.settings import Settings, load_settings

__all__ = ["Settings", "load_settings"]
