"""The trial's record in SQL, and the tables that services keep beside it."""

from moodwave.storage.store import Erasure, Store, Table

__all__ = ["Erasure", "Store", "Table"]
