"""Backs up and restores the data folder of a one-machine installation."""

import io
import os
import tarfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from moodwave.errors import MoodwaveError
from moodwave.ops.connections import Connections
from moodwave.stack.folder import INSTALLATION_FILE, RUNNING_FILE, FolderInUseError, lock_folder

_NOT_BACKED_UP = {"lock", "logs", RUNNING_FILE}
_BASE_FILE = "appendonly.aof.1.base.rdb"


def back_up(connections: Connections, target: Path) -> None:
    """Write a tar file. The embedded stack may be running; one on Kafka must be stopped.

    Redis is copied first. Whatever the archive gains meanwhile is still on that copy of the bus,
    and storing it again after a restore changes nothing.
    """
    folder = connections.settings.data_dir.resolve()
    if not (folder / INSTALLATION_FILE).exists():
        raise MoodwaveError(f"there is no installation in {folder}: set MOODWAVE_DATA_DIR")
    if target.exists() or target.resolve().is_relative_to(folder):
        raise MoodwaveError(f"back up to a new file outside {folder}")
    with ExitStack() as exits:
        try:
            exits.enter_context(lock_folder(folder))
            snapshot = None
        except FolderInUseError:
            snapshot = _snapshot(connections, folder)
        partial = target.with_name(target.name + ".partial")
        file = exits.enter_context(open(partial, "wb", opener=lambda p, f: os.open(p, f, 0o600)))
        with tarfile.open(fileobj=file, mode="w") as tar:
            if snapshot:
                _add_as_append_only_file(tar, snapshot)
            skipped = _NOT_BACKED_UP | ({"redis"} if snapshot else set())
            for path in _files(folder, skipped):
                with suppress(FileNotFoundError):  # merged into a file that `_files` will yield
                    tar.add(path, path.relative_to(folder).as_posix(), recursive=False)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(target)


def restore(source: Path, folder: Path) -> None:
    if folder.exists() and any(folder.iterdir()):
        raise MoodwaveError(f"{folder} is in use: restore into a new MOODWAVE_DATA_DIR")
    try:
        with tarfile.open(source) as tar:
            if INSTALLATION_FILE not in tar.getnames():
                raise MoodwaveError(f"{source} is not a Moodwave backup")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tar.extractall(folder, filter="data")
    except tarfile.TarError as error:
        raise MoodwaveError(f"{source} is not a whole Moodwave backup: {error}") from None


def _snapshot(connections: Connections, folder: Path) -> Path:
    if connections.on_kafka or not (folder / "redis").is_dir():
        raise MoodwaveError(
            "this installation has servers that cannot be copied live: stop it first"
        )
    redis = connections.redis

    def wait_idle() -> None:
        busy = ("rdb_bgsave_in_progress", "aof_rewrite_in_progress", "aof_rewrite_scheduled")
        while any(map(redis.info("persistence").get, busy)):
            time.sleep(0.05)

    wait_idle()
    redis.bgsave(schedule=False)
    wait_idle()
    if redis.info("persistence")["rdb_last_bgsave_status"] != "ok":
        raise MoodwaveError(
            f"Redis could not write a snapshot: see {folder / 'logs' / 'redis.log'}"
        )
    return folder / "redis" / "dump.rdb"


def _add_as_append_only_file(tar: tarfile.TarFile, snapshot: Path) -> None:
    tar.add(snapshot, f"redis/appendonlydir/{_BASE_FILE}")
    snapshot.unlink()  # or it would outlive the next erasure
    manifest = f"file {_BASE_FILE} seq 1 type b\n".encode()
    entry = tarfile.TarInfo("redis/appendonlydir/appendonly.aof.manifest")
    entry.size = len(manifest)
    tar.addfile(entry, io.BytesIO(manifest))


def _files(folder: Path, skipped: set[str]) -> Iterator[Path]:
    """Every file, listing a folder again for as long as its files vanish under us."""
    done = {folder / name for name in skipped}
    while fresh := sorted(set(folder.iterdir()) - done):
        done.update(fresh)
        for path in fresh:
            yield from _files(path, set()) if path.is_dir() else [path]
        if all(path.exists() for path in fresh):
            return
