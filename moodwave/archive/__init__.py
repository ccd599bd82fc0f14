"""The Parquet archive, and what is done with it: export and reprocessing."""

from importlib import import_module
from typing import Any

from moodwave.archive.archive import Archive, Selection, open_archive
from moodwave.archive.export import export

__all__ = ["Archive", "Erased", "Selection", "erase_participant", "export", "open_archive"]


def __getattr__(name: str) -> Any:
    """Erasure spans every store, so it lives above them. Its names still work from here."""
    if name in ("Erased", "erase_participant"):
        return getattr(import_module("moodwave.ops.withdrawal"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
