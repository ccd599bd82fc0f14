"""Standard files for a researcher."""

from pathlib import Path
from typing import Literal

from moodwave.archive.archive import EVERYTHING, Archive, Selection
from moodwave.errors import MoodwaveError

Format = Literal["bids", "csv", "parquet"]


def export(
    archive: Archive, folder: Path, file_format: Format, selection: Selection = EVERYTHING
) -> dict[str, int]:
    """Fill a new folder, and return how many recordings, or rows of each table, went into it."""
    from moodwave.archive.bids import write_bids
    from moodwave.archive.tidy import write_tables

    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise MoodwaveError(f"{folder} is in use: export into a new folder")
    if file_format == "bids":
        counts = write_bids(archive, folder, selection)
    else:
        counts = write_tables(archive, folder, selection, as_csv=file_format == "csv")
    if not counts:
        raise MoodwaveError("the archive holds nothing for that selection")
    return counts
