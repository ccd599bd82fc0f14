"""Whole-file operations that behave alike on a local folder and, in `bucket`, on S3."""

import io
import os
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import fs

from moodwave.errors import MoodwaveError

BAD_LOCATION = "MOODWAVE_ARCHIVE_URL must be a folder, or like s3://bucket/prefix?region=..."


def open_files(location: str) -> "Files":
    if location.startswith("s3://"):
        from moodwave.archive.bucket import Bucket

        return Bucket(location)
    return Files(location)


class Files:
    """Paths are relative to the root. A file is either absent or complete and durable."""

    def __init__(self, location: str) -> None:
        self.before_open: Callable[[], None] = lambda: None
        try:
            local = "://" not in location
            self._fs, self._root = fs.FileSystem.from_uri(
                Path(location).resolve() if local else location
            )
        except pa.ArrowInvalid:
            raise MoodwaveError(BAD_LOCATION) from None

    def folders(self, path: str) -> list[str]:
        return sorted(entry.base_name for entry in self._list(path) if not entry.is_file)

    def sizes(self, path: str) -> dict[str, int]:
        return {entry.base_name: entry.size for entry in self._list(path) if entry.is_file}

    def open(self, path: str) -> Any:
        self.before_open()
        return self._fs.open_input_file(f"{self._root}/{path}")

    def write(self, path: str, content: Any) -> None:
        """`content` is bytes, or an open file of any size."""
        if self._fs.type_name != "local":
            with self._fs.open_output_stream(f"{self._root}/{path}", compression=None) as stream:
                _put(content, stream)
            return
        target = Path(self._root, path)
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name}.partial")
        with partial.open("wb") as file:
            _put(content, file)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)

    def delete(self, path: str) -> None:
        self._fs.delete_file(f"{self._root}/{path}")

    def delete_old_versions(self, path: str, unwanted: Callable[[str], bool]) -> int | None:
        """Under `path`, delete what the store keeps of deleted files whose names are `unwanted`.

        Returns how many versions stay, or None if the store does not let us know.
        """
        return 0 if self._fs.type_name == "local" else None

    def _list(self, path: str) -> list[Any]:
        return list(
            self._fs.get_file_info(fs.FileSelector(f"{self._root}/{path}", allow_not_found=True))
        )


def _put(content: Any, target: Any) -> None:
    if isinstance(content, io.BufferedIOBase):
        shutil.copyfileobj(content, target, 2**20)
    else:
        target.write(content)
