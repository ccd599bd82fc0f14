"""Now in `moodwave.ops.connections` and `moodwave.stack`."""

from moodwave.ops.connections import Connections
from moodwave.stack import connect

__all__ = ["Connections", "connect"]
