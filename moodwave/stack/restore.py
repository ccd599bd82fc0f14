"""Restores a backup, wholly or not at all."""

import hashlib
import shutil
import tarfile
import zlib
from contextlib import ExitStack, closing
from lzma import LZMAError
from pathlib import Path, PurePosixPath

import msgspec
import sqlalchemy as sa
from msgspec import Struct

from moodwave.archive.copying import copy_in
from moodwave.archive.files import open_files
from moodwave.errors import MoodwaveError, StoredFormatError
from moodwave.ops.connections import Connections
from moodwave.ops.settings import Settings, options_from_environment
from moodwave.stack import moving
from moodwave.stack.folder import FORMAT, INSTALLATION_FILE, read_installation
from moodwave.storage import Store, audit, copying
from moodwave.storage.database import SQLITE_FILE, Database, DatabaseError
from moodwave.storage.migrations import migrate

CHECKSUMS_FILE = "backup.json"
"""Last in the tar file. Release 1 wrote none."""
PORTABLE_FORMAT = 2
"""In that file: the backup has no server's own files. One of a whole data folder says 1."""
OF_SERVERS = (INSTALLATION_FILE, "redis", "kafka", "mosquitto")
_UNPACKING = ".restoring"
_LATER = "the backup was made by a later release: restore it with that one"
_UNREADABLE = (tarfile.TarError, EOFError, zlib.error, LZMAError, msgspec.DecodeError, ValueError)


class _Checksums(Struct):
    format: int
    sha256: dict[str, str] = {}


class _DamagedError(Exception):
    pass


def restore(source: Path, folder: Path) -> None:
    """Into a new folder, with its record in SQLite."""
    restore_backup(
        source, Settings(data_dir=folder, database_url=None, bus_url=None, redis_url=None)
    )


def restore_backup(source: Path, settings: Settings) -> None:
    """Into a new data folder, and onto the empty servers that the settings name."""
    folder = settings.data_dir
    if not source.is_file():
        raise MoodwaveError(f"there is no file {source}")
    if folder.exists() and (
        not folder.is_dir() or set(_names_in(folder)) - {_UNPACKING, "lost+found"}
    ):
        raise MoodwaveError(f"{folder} is in use: restore into a new MOODWAVE_DATA_DIR")
    unpacked = folder / _UNPACKING
    with ExitStack() as on_failure:
        on_failure.callback(shutil.rmtree, unpacked if folder.exists() else folder, True)
        shutil.rmtree(unpacked, ignore_errors=True)
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        unpacked.mkdir(mode=0o700)
        try:
            is_portable = _unpack(source, unpacked)
        except MoodwaveError:
            raise
        except (_DamagedError, *_UNREADABLE) as error:
            cause = str(error).partition("\n")[0].rstrip(":")
            raise MoodwaveError(f"{source} is not a whole Moodwave backup: {cause}") from None
        with Connections(settings) as connections:
            _take_up(unpacked, source, connections, is_portable or connections.on_kafka)
        for name in sorted(_names_in(unpacked), key=lambda name: name == INSTALLATION_FILE):
            (unpacked / name).rename(folder / name)
        unpacked.rmdir()
        on_failure.pop_all()


def _unpack(source: Path, folder: Path) -> bool:
    """Return whether it is portable."""
    if not tarfile.is_tarfile(source):
        raise _DamagedError("it is not a tar file")
    with tarfile.open(source) as tar:
        members = [member for member in tar.getmembers() if not member.isdir()]
        _check_members(tar, members, shutil.disk_usage(folder).free)
        found = {}
        for member in members:
            path = folder / member.name
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch(mode=0o600, exist_ok=False)
            except (FileExistsError, NotADirectoryError):
                raise _DamagedError(f"it holds {member.name!r:.120} twice") from None
            tar.makefile(member, str(path))
            with path.open("rb") as file:
                name = path.relative_to(folder).as_posix()
                found[name] = hashlib.file_digest(file, "sha256").hexdigest()
    listed = None
    if found.pop(CHECKSUMS_FILE, None):
        listed = msgspec.json.decode((folder / CHECKSUMS_FILE).read_bytes(), type=_Checksums)
        (folder / CHECKSUMS_FILE).unlink()
    is_portable = listed is not None and listed.format >= PORTABLE_FORMAT
    if not is_portable and INSTALLATION_FILE not in found:
        raise _DamagedError(f"it has no {INSTALLATION_FILE}")
    if listed:
        _compare(found, listed)
    try:
        read_installation(folder)
    except StoredFormatError:
        raise StoredFormatError(_LATER) from None
    except MoodwaveError:
        raise _DamagedError(f"its {INSTALLATION_FILE} is damaged") from None
    return is_portable


def _check_members(tar: tarfile.TarFile, members: list[tarfile.TarInfo], free_bytes: int) -> None:
    """`tarfile` takes a cut or a damaged header for the end of the file."""
    tar.fileobj.seek(tar.offset)
    if tar.fileobj.read(2 * tarfile.BLOCKSIZE) != bytes(2 * tarfile.BLOCKSIZE):
        raise _DamagedError("it is cut short or damaged")
    for member in members:
        path = PurePosixPath(member.name)
        if not member.isfile() or path.is_absolute() or ".." in path.parts:
            raise _DamagedError(f"{member.name!r:.120} is not a plain file inside the data folder")
    if (size := sum(member.size for member in members)) > free_bytes:
        raise MoodwaveError(
            f"the backup needs {size:,} bytes, and the disk has {free_bytes:,} free"
        )


def _compare(found: dict[str, str], listed: _Checksums) -> None:
    if listed.format > PORTABLE_FORMAT:
        raise StoredFormatError(_LATER)
    for name in sorted(found.keys() | listed.sha256.keys()):
        if found.get(name) != listed.sha256.get(name):
            raise _DamagedError(f"{name!r:.120} is not as it was backed up")


def _take_up(unpacked: Path, source: Path, connections: Connections, is_moving: bool) -> None:
    """Put the archive and then the record where they are to be. The record makes it count."""
    settings, archive_url = connections.settings, options_from_environment().get("archive_url")
    _note_restore(unpacked, source)
    with ExitStack() as opened:
        record, target = opened.enter_context(closing(Database(unpacked / SQLITE_FILE))), None
        if is_moving:
            _leave_servers_behind(unpacked)
        if settings.database_url:
            target = Database(settings.database_url, settings.tls_ca_file)
            migrate(opened.enter_context(closing(target)))
            if not copying.is_empty(target):
                raise MoodwaveError(
                    "the database is in use: set MOODWAVE_DATABASE_URL to an empty one"
                )
        if is_moving:
            moving.check_empty(connections)
            moving.ready_for_new_servers(record, connections)
        if archive_url and (unpacked / "archive").is_dir():
            copy_in(unpacked / "archive", open_files(archive_url))
            shutil.rmtree(unpacked / "archive")
        if target:
            copying.copy_record(opened.enter_context(record.connection()), target)
    for path in unpacked.glob(f"{SQLITE_FILE}*") if target else ():
        path.unlink()


def _note_restore(unpacked: Path, source: Path) -> None:
    try:
        with closing(Database(unpacked / SQLITE_FILE)) as record:
            migrate(record)
            detail = f"from {source.resolve()}"
            audit.record(
                Store(record), audit.COMMAND_LINE, "archive.restore", "all sites", None, detail
            )
    except (DatabaseError, sa.exc.DatabaseError):
        raise MoodwaveError(
            f"{source} is not a whole Moodwave backup: its {SQLITE_FILE} is damaged"
        ) from None


def _leave_servers_behind(unpacked: Path) -> None:
    if (installation := read_installation(unpacked)) and installation.format < FORMAT:
        raise MoodwaveError(
            "this backup of release 1 has its record in its own Redis: restore it without "
            "MOODWAVE_BUS_URL, run `moodwave archive backup --portable`, and restore that"
        )
    (unpacked / INSTALLATION_FILE).unlink(missing_ok=True)
    for name in OF_SERVERS:
        shutil.rmtree(unpacked / name, ignore_errors=True)


def _names_in(folder: Path) -> list[str]:
    return [path.name for path in folder.iterdir()]
