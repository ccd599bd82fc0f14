"""The bytes of a file, unpacked if need be, and scratch space that keeps memory bounded."""

import gzip
import weakref
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from io import BytesIO
from pathlib import Path, PurePath
from shutil import rmtree
from tempfile import SpooledTemporaryFile, mkdtemp
from threading import Lock
from typing import Any, BinaryIO, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from moodwave.errors import MoodwaveError
from moodwave.formats.limits import check_expansion

PIECE_BYTES = 2**20
_HEAD_BYTES = 8192
_GZIP_MAGIC = b"\x1f\x8b\x08"

Folder = TypeVar("Folder", bound=PurePath)


def inside(folder: Folder, name: str) -> Folder:
    """A file in `folder`, by the last part of a name that a stranger chose."""
    return folder / f"./{type(folder)(name).name}"  # Windows takes a bare `C:x` for another drive


class Scratch:
    """Bytes kept in memory while they are few, then in a temporary file that has no name."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(max_size=4 * PIECE_BYTES)  # noqa: SIM115
        self._lock = Lock()
        self.size = 0
        weakref.finalize(self, self._file.close)

    def append(self, data: bytes) -> None:
        with self._lock:
            self._file.seek(self.size)
            self.size += self._file.write(data)

    def read(self, offset: int, count: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(count)


class ScratchRows:
    """A growing array shaped `(rows, width)`, held in scratch space."""

    def __init__(self, width: int, dtype: DTypeLike = np.float32) -> None:
        self._scratch, self._dtype, self.width = Scratch(), np.dtype(dtype), width
        self.count = 0

    def append(self, rows: NDArray[Any]) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            self._scratch.append(rows.astype(self._dtype, copy=False).tobytes())
        self.count += len(rows)

    def read(self, first: int, end: int) -> NDArray[Any]:
        row_bytes = self.width * self._dtype.itemsize
        data = self._scratch.read(first * row_bytes, (end - first) * row_bytes)
        return np.frombuffer(data, self._dtype).reshape(-1, self.width)

    def blocks(self, size: int = 2**16) -> Iterator[NDArray[Any]]:
        return (self.read(first, first + size) for first in range(0, self.count, size))

    def fetcher(self, columns: list[int]) -> Callable[[int, int], NDArray[Any]]:
        """Reads these columns, as rows."""
        return lambda first, end: self.read(first, end).T[columns]


class SourceFile:
    """A file, or `content` in its place, to be read at any offset. Gzip is unpacked first."""

    def __init__(self, path: Path, content: bytes | None = None, stored_bytes: int = 0) -> None:
        if content is None and not path.is_file():
            raise MoodwaveError("it is not a file" if path.exists() else "there is no such file")
        self.path, self._content = path.absolute(), content
        self.warnings: list[str] = []
        self.size = path.stat().st_size if content is None else len(content)
        self.stored_bytes = stored_bytes or self.size
        """Of the file as it was given, or of the archive that this one came from."""
        self._unpacked: Scratch | None = None
        if self.read(0, len(_GZIP_MAGIC)) == _GZIP_MAGIC:
            self._unpacked = self._unpack()
            self.size = self._unpacked.size
        if not self.size:
            raise MoodwaveError("the file is empty")
        self.head = self.read(0, _HEAD_BYTES)
        """Enough of the start to tell the format by."""

    @property
    def packed(self) -> bool:
        return self._unpacked is not None

    def read(self, offset: int, count: int) -> bytes:
        count = min(count, self.size - offset)
        if count <= 0:
            return b""
        if self._unpacked is not None:
            return self._unpacked.read(offset, count)
        with self._open() as file:
            file.seek(offset)
            return file.read(count)

    def pieces(self, size: int = PIECE_BYTES) -> Iterator[bytes]:
        return (self.read(offset, size) for offset in range(0, self.size, size))

    def beside(self, name: str) -> Path | None:
        """The file of this name in the same folder, in any letter case, gzipped or not."""
        name = name.replace("\\", "/").rpartition("/")[2]
        folder = self.path.parent
        present = {sibling.name for sibling in folder.iterdir()}
        spellings = {file_name.lower(): file_name for file_name in present}
        for wanted in (name, f"{name}.gz"):
            if found := (wanted if wanted in present else spellings.get(wanted.lower())):
                return folder / found
        return None

    @property
    def stem(self) -> str:
        """The file's name without its extension, or that and `.gz`."""
        return Path(self.path.name.removesuffix(".gz")).stem

    @property
    def suffix(self) -> str:
        return Path(self.path.name.removesuffix(".gz")).suffix.lower()

    @cached_property
    def folder(self) -> Path:
        """A temporary folder, which lasts as long as this object."""
        folder = Path(mkdtemp(prefix="moodwave-"))
        weakref.finalize(self, rmtree, folder, ignore_errors=True)
        return folder

    def as_file(self, name: str, folder: Path | None = None) -> Path:
        """These bytes under `name` in a temporary folder, for a library that needs a path."""
        path = inside(folder or self.folder, name)
        if path.exists():
            return path
        if not self.packed and self._content is None:
            with suppress(OSError):  # Windows lets few users make links
                path.symlink_to(self.path)
                return path
        with path.open("xb") as file:
            file.writelines(self.pieces())
        return path

    def _open(self) -> BinaryIO:
        return self.path.open("rb") if self._content is None else BytesIO(self._content)

    def _unpack(self) -> Scratch:
        unpacked = Scratch()
        with self._open() as packed, gzip.GzipFile(fileobj=packed) as file:
            try:
                while piece := file.read1(PIECE_BYTES):
                    unpacked.append(piece)
                    check_expansion(min(packed.tell(), self.stored_bytes), unpacked.size)
            except EOFError:
                self.warnings.append("the gzip file is truncated; what is whole was read")
            except (gzip.BadGzipFile, zlib.error) as error:
                raise MoodwaveError(f"the gzip data is damaged ({error})") from None
        return unpacked


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before any refusal."""
    try:
        yield
    except MoodwaveError as error:
        raise MoodwaveError(f"{path}: {error}") from None
    except OSError as error:
        raise MoodwaveError(f"{path}: {error.strerror or error}") from None
