"""The Parquet archive, and what is done with it: export, reprocessing, erasure."""

from moodwave.archive.archive import Archive, Selection, open_archive
from moodwave.archive.erasure import Erased, erase_participant
from moodwave.archive.export import export

__all__ = ["Archive", "Erased", "Selection", "erase_participant", "export", "open_archive"]
