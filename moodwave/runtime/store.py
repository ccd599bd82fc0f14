"""Now in `moodwave.storage`."""

from moodwave.storage import Erasure, Store, Table

__all__ = ["Erasure", "Store", "Table"]
