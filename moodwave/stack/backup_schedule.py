"""A folder of backups that are named by their time, of which the newest are kept."""

import re
import shutil
from datetime import UTC, datetime
from pathlib import Path

from moodwave.ops.connections import Connections
from moodwave.stack.backup import back_up
from moodwave.stack.folder import lock_folder

_NAME = "moodwave-%Y%m%dT%H%M%SZ.tar"
_OURS = re.compile(r"moodwave-\d{8}T\d{6}Z\.tar")


def back_up_into(
    connections: Connections, folder: Path, keep: int | None, portable: bool = False
) -> tuple[Path, list[str]]:
    """The new file and what it lacks. Older ones are deleted only once it is whole."""
    with lock_folder(folder):
        for leftover in folder.glob("*.partial"):
            if _OURS.fullmatch(leftover.stem):
                shutil.rmtree(leftover)
        older = _backups_in(folder)
        target = folder / datetime.now(UTC).strftime(_NAME)
        lacking = back_up(connections, target, portable)
        for spent in older[: max(0, len(older) + 1 - keep)] if keep else ():
            spent.unlink()
    return target, lacking


def seconds_until_due(folder: Path, every_s: float) -> float:
    """A backup dated in the future, by a clock that was wrong, puts nothing off."""
    now = datetime.now(UTC)
    times = (datetime.strptime(p.name, _NAME).replace(tzinfo=UTC) for p in _backups_in(folder))
    ages_s = [(now - made).total_seconds() for made in times if made <= now]
    return max(0.0, every_s - min(ages_s, default=every_s))


def _backups_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if _OURS.fullmatch(path.name))
