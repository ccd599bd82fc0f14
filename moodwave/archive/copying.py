"""Copies the archive out while it is being written, and into an empty place."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from moodwave.archive.archive import EVERYTHING, REPROCESSED, Archive
from moodwave.archive.files import Files
from moodwave.archive.partition import as_parquet
from moodwave.errors import MoodwaveError


def files_as_of(archive: Archive, moment: datetime) -> Iterator[tuple[str, bytes]]:
    """Each file's path and content, without the rows of what was received later.

    The caller keeps jobs off, so a file changes only by being merged. Writers wait just for those
    that can be.
    """
    for part in (archive, archive.after_lock(), *map(archive.of_run, archive.runs())):
        for type_name in part.types():
            lasting: list[str] = []
            for _, partition, lease in part.leased_partitions(type_name, EVERYTHING):
                may_be_merged, others = partition.paths()
                lasting += others
                for path in may_be_merged:
                    lease.hold()
                    yield from _until(archive.files, path, moment)
            for path in lasting:
                yield from _until(archive.files, path, moment)
    for folder in (f"{REPROCESSED}/{run}" for run in archive.runs()):
        for name in archive.files.sizes(folder):
            yield f"{folder}/{name}", _content(archive.files, f"{folder}/{name}")


def copy_in(folder: Path, files: Files) -> None:
    """The place may hold what an earlier attempt copied, and nothing else."""
    paths = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    if any(path not in paths for path in _walk(files, "")):
        raise MoodwaveError("the archive is in use: set MOODWAVE_ARCHIVE_URL to an empty place")
    for path in sorted(paths):
        files.write(path, (folder / path).read_bytes())


def _until(files: Files, path: str, moment: datetime) -> Iterator[tuple[str, bytes]]:
    content = _content(files, path)
    try:
        parquet = pq.ParquetFile(pa.BufferReader(content))
        received = parquet.read(["received_at"], use_threads=False)["received_at"]
    except (pa.ArrowInvalid, OSError) as error:
        raise MoodwaveError(f"the archive's {path} is damaged: {error}") from None
    is_later = pc.fill_null(pc.greater(received, pa.scalar(moment, received.type)), False)
    if not pc.any(is_later).as_py():
        yield path, content
    elif (earlier := parquet.read(use_threads=False).filter(pc.invert(is_later))).num_rows:
        yield path, bytes(as_parquet(earlier))


def _content(files: Files, path: str) -> bytes:
    with files.open(path) as file:
        return bytes(file.read())


def _walk(files: Files, folder: str) -> Iterator[str]:
    yield from (folder + name for name in files.sizes(folder) if not name.startswith("."))
    for name in files.folders(folder):
        if name != "lost+found":
            yield from _walk(files, f"{folder}{name}/")
