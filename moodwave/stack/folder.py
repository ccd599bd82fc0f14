"""The data folder of a one-machine installation."""

import fcntl
import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from moodwave.errors import MoodwaveError
from moodwave.ops.settings import Settings
from moodwave.stack.servers import write_private

FORMAT = 1
INSTALLATION_FILE = "installation.json"
RUNNING_FILE = "running.json"
"""There while `moodwave up` runs, so that commands can find its servers."""

BusName = Literal["embedded", "kafka"]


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


def running_settings(folder: Path) -> Settings | None:
    """The settings of the stack that is running in a folder, if one is."""
    if not (folder / RUNNING_FILE).exists():
        return None
    try:
        with lock_folder(folder):
            return None  # the file was left by a crash
    except FolderInUseError:
        return Settings(**json.loads((folder / RUNNING_FILE).read_text())["settings"])


def bus_of(folder: Path) -> BusName:
    """The bus that a folder was made with; embedded for a new one."""
    path = folder / INSTALLATION_FILE
    return (
        "kafka" if path.exists() and json.loads(path.read_text())["bus"] == "kafka" else "embedded"
    )


def server_password(folder: Path, bus: BusName) -> str:
    """The password that the folder's servers share, made at the first start."""
    path = folder / INSTALLATION_FILE
    if not path.exists():
        write_private(
            path, json.dumps({"format": FORMAT, "bus": bus, "password": secrets.token_hex(24)})
        )
    found = json.loads(path.read_text())
    if found["format"] > FORMAT:
        raise MoodwaveError(f"{folder} was made by a later release: run that one")
    if found["bus"] != bus:
        raise MoodwaveError(f"{folder} was made with `--bus {found['bus']}`: keep to that bus")
    return str(found["password"])
