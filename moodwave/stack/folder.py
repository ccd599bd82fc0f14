"""The data folder of a one-machine installation."""

import fcntl
import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from moodwave.errors import MoodwaveError
from moodwave.stack.servers import write_private

FORMAT = 1
INSTALLATION_FILE = "installation.json"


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


def server_password(folder: Path, bus: str) -> str:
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
