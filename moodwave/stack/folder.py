"""The data folder of a one-machine installation."""

import errno
import fcntl
import json
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from moodwave.errors import MoodwaveError, StoredFormatError
from moodwave.ops.settings import Settings
from moodwave.stack.servers import write_private

FORMAT = 2
"""Release 1 wrote 1, and refuses a folder with any higher number."""
INSTALLATION_FILE = "installation.json"
RUNNING_FILE = "running.json"
"""There while `moodwave up` runs, so that commands can find its servers."""
HAS_RUN_FILE = "has-run"
"""There once the services have all started, after which people may rely on them."""
_ROOM_TO_START_BYTES = 4 * 2**20
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

BusName = Literal["embedded", "kafka"]


class Installation(Struct, frozen=True):
    """What `INSTALLATION_FILE` holds."""

    format: int
    bus: BusName
    password: Annotated[str, Meta(pattern=r"^\w+$(?!\n)")]
    """The folder's servers share it. It goes into their config files and URLs as it is."""


class FolderInUseError(MoodwaveError):
    pass


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with (folder / "lock").open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FolderInUseError(f"another Moodwave is already running in {folder}") from None
        yield


def has_run(folder: Path) -> bool:
    return (folder / HAS_RUN_FILE).exists()


def has_room(folder: Path) -> bool:
    """Whether there is room to start. It writes to find out, since a quota shows in no figure."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(secrets.token_bytes(_ROOM_TO_START_BYTES))
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        return False
    return True


def running_settings(folder: Path) -> Settings | None:
    """The settings of the stack that is running in a folder, if one is."""
    if not (folder / RUNNING_FILE).exists():
        return None
    try:
        with lock_folder(folder):
            return None  # the file was left by a crash
    except FolderInUseError:
        if (found := read_installation(folder)) and found.format < FORMAT:
            raise MoodwaveError(
                f"an earlier release is still running in {folder}: stop it first"
            ) from None
        return Settings(**json.loads((folder / RUNNING_FILE).read_text())["settings"])


def read_installation(folder: Path) -> Installation | None:
    path = folder / INSTALLATION_FILE
    if not path.exists():
        return None
    try:
        fields = msgspec.json.decode(path.read_bytes(), type=dict[str, object])
        if isinstance(number := fields.get("format"), int) and number > FORMAT:
            raise StoredFormatError(f"{folder} was made by a later release: run that one")
        return msgspec.convert(fields, Installation)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise MoodwaveError(f"{path} is damaged ({error}): restore a backup") from None


def bus_of(folder: Path) -> BusName:
    """The bus that a folder was made with; embedded for a new one."""
    found = read_installation(folder)
    return found.bus if found else "embedded"


def server_password(folder: Path, bus: BusName) -> str:
    """The password that the folder's servers share, made at the first start.

    It also raises the folder's format, so call it under the folder's lock.
    """
    found = read_installation(folder)
    if found and found.bus != bus:
        raise MoodwaveError(f"{folder} was made with `--bus {found.bus}`: keep to that bus")
    current = Installation(FORMAT, bus, found.password if found else secrets.token_hex(24))
    if current != found:
        write_private(folder / INSTALLATION_FILE, json.dumps(msgspec.to_builtins(current)))
    return current.password
