"""Backs up an installation into one tar file, whether it is on one machine or on many."""

import hashlib
import io
import json
import os
import shutil
import tarfile
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from moodwave.archive import open_archive
from moodwave.archive.copying import files_as_of
from moodwave.errors import MoodwaveError
from moodwave.events import Event, RefusedError, event_types
from moodwave.events.codec import Reader
from moodwave.events.neurofeedback import CleanSecond
from moodwave.formats.music.audio import PARTIAL_SUFFIX
from moodwave.ops.connections import Connections
from moodwave.ops.settings import options_from_environment
from moodwave.stack import snapshot
from moodwave.stack.folder import (
    FORMAT,
    RUNNING_FILE,
    FolderInUseError,
    lock_folder,
    read_installation,
)
from moodwave.stack.restore import CHECKSUMS_FILE, OF_SERVERS, PORTABLE_FORMAT, restore
from moodwave.storage import Store, audit, copying, jobs
from moodwave.storage.backups import note_backup
from moodwave.storage.database import SQLITE_FILE, Database, batches
from moodwave.storage.registry import Registry
from moodwave.storage.unarchived import keep_unarchived

__all__ = ["back_up", "restore"]

_NOT_BACKED_UP = {"lock", "logs", "lost+found", RUNNING_FILE}
_RECORD_FILES = {SQLITE_FILE + suffix for suffix in ("", "-wal", "-shm")}
_UNARCHIVED_AT_ONCE = 500
_LACKS_ARCHIVE = "the archive at MOODWAVE_ARCHIVE_URL: copy that now, or back up with --portable"

Member = tuple[str, io.BufferedIOBase]


def back_up(connections: Connections, target: Path, portable: bool = False) -> list[str]:
    """Write a tar file, and say what it lacks.

    A data folder is copied with its servers' files where that can be done. Otherwise the backup
    is `portable`: the record and the archive, with what was on its way there.
    """
    folder, begun_at_s = connections.settings.data_dir.resolve(), time.time()
    installation = read_installation(folder)
    if installation is None and not connections.settings.redis_url:
        raise MoodwaveError(f"there is no installation in {folder}: set MOODWAVE_DATA_DIR")
    if target.exists() or target.resolve().is_relative_to(folder):
        raise MoodwaveError(f"back up to a new file outside {folder}")
    with ExitStack() as exits:
        is_running = True
        if installation and not portable:
            with suppress(FolderInUseError):
                exits.enter_context(lock_folder(folder))
                is_running = False
        if installation and installation.format < FORMAT:  # release 1's folder is left as it is
            if is_running:
                raise MoodwaveError("an earlier release is still running here: stop it first")
            with _scratch_beside(target) as copies:
                _write_tar(target, copies, _in_folder(folder, _NOT_BACKED_UP))
            return _lacking(folder)
        copies, database = exits.enter_context(_scratch_beside(target)), connections.database
        detail = f"to {target.resolve()}"
        audit.record(
            Store(database), audit.COMMAND_LINE, "archive.backup", "all sites", None, detail
        )
        if is_running:
            exits.enter_context(jobs.sole_runner(database))  # so that no erasure ends meanwhile
        is_elsewhere = connections.settings.bus_url or _archive_url() or not installation
        if is_running and (portable or is_elsewhere or not (folder / "redis").is_dir()):
            _write_tar(target, copies, _portable(connections, folder, copies), PORTABLE_FORMAT)
            lacking = []
        else:
            _write_tar(target, copies, _whole_folder(connections, folder, copies, is_running))
            lacking = _lacking(folder)
        if _LACKS_ARCHIVE not in lacking:
            note_backup(database, begun_at_s)
    return lacking


def _whole_folder(
    connections: Connections, folder: Path, copies: Path, is_running: bool
) -> Iterator[Member]:
    skipped = _NOT_BACKED_UP | _RECORD_FILES
    if is_running:
        waiting = list(_unarchived(connections))  # for a restore that has no use for this Redis
        snapshot.take(connections, folder, copies)
        _keep_in(copies, waiting)
        skipped |= {"redis", "archive"}
    else:
        with connections.database.connection() as record, copying.reading(record):
            snapshot.save_record(record, copies)
    yield from _in_folder(folder, skipped)
    yield from _spending(copies)


def _portable(connections: Connections, folder: Path, copies: Path) -> Iterator[Member]:
    """The record, then the bus, then the archive: data moves that way, so none slips through."""
    with connections.database.connection() as record, copying.reading(record):
        moment = datetime.now(UTC)
        snapshot.save_record(record, copies)
    _keep_in(copies, (e for e in _unarchived(connections) if (e.received_at or moment) <= moment))
    yield from _spending(copies)
    for path, content in files_as_of(open_archive(connections.context()), moment):
        yield f"archive/{path}", io.BytesIO(content)
    if folder.is_dir():
        yield from _in_folder(folder, {*_NOT_BACKED_UP, *_RECORD_FILES, *OF_SERVERS, "archive"})


def _unarchived(connections: Connections) -> Iterator[Event]:
    kinds = [kind for kind in event_types() if kind is not CleanSecond]
    reader = Reader(kinds)
    for message in connections.bus.unread("archive", sorted({kind.topic for kind in kinds})):
        with suppress(RefusedError):
            if event := reader.read(message.payload):
                yield event


def _keep_in(copies: Path, events: Iterable[Event]) -> None:
    with closing(Database(copies / SQLITE_FILE)) as copy:
        registry = Registry(Store(copy))
        for batch in batches(events, _UNARCHIVED_AT_ONCE):
            keep_unarchived(registry, batch)


@contextmanager
def _scratch_beside(target: Path) -> Iterator[Path]:
    """Not in the data folder, where what a killed backup left would outlive an erasure."""
    scratch = target.with_name(target.name + ".partial")
    if scratch.is_dir():
        shutil.rmtree(scratch)
    scratch.unlink(missing_ok=True)
    try:
        scratch.mkdir(mode=0o700)
    except OSError as error:
        raise MoodwaveError(f"cannot write in {target.parent}: {error.strerror}") from None
    try:
        (scratch / "copies").mkdir()
        yield scratch / "copies"
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _write_tar(target: Path, copies: Path, members: Iterator[Member], version: int = 1) -> None:
    partial, checksums = copies.with_name("backup.tar"), {}
    with open(partial, "wb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        with tarfile.open(fileobj=file, mode="w") as tar:
            for name, content in members:
                checksums[name] = _add(tar, name, content)
            listing = json.dumps({"format": version, "sha256": checksums}, indent=1).encode()
            _add(tar, CHECKSUMS_FILE, io.BytesIO(listing))
        file.flush()
        os.fsync(file.fileno())
    partial.replace(target)


def _add(tar: tarfile.TarFile, name: str, content: io.BufferedIOBase) -> str:
    checksum, entry = hashlib.file_digest(content, "sha256").hexdigest(), tarfile.TarInfo(name)
    entry.size, entry.mode, entry.mtime = content.seek(0, os.SEEK_END), 0o600, int(time.time())
    content.seek(0)
    tar.addfile(entry, content)
    return checksum


def _in_folder(folder: Path, skipped: set[str]) -> Iterator[Member]:
    for path in _files(folder, skipped):
        with path.open("rb") as file:
            yield path.relative_to(folder).as_posix(), file


def _spending(copies: Path) -> Iterator[Member]:
    """Each is deleted once it is in the tar file, so that the two need the room of one."""
    for name, file in _in_folder(copies, set()):
        yield name, file
        (copies / name).unlink()


def _files(folder: Path, skipped: set[str]) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name not in skipped and not (path.suffix == PARTIAL_SUFFIX and path.is_file()):
            yield from _files(path, set()) if path.is_dir() else filter(Path.is_file, [path])


def _lacking(folder: Path) -> list[str]:
    lacking = []
    if not (folder / "redis").is_dir():
        lacking.append("Redis, which runs elsewhere: what it held is rebuilt after a restore")
    return [*lacking, _LACKS_ARCHIVE] if _archive_url() else lacking


def _archive_url() -> str | None:
    return options_from_environment().get("archive_url")
