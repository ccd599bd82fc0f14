"""Redis's own files keep what has been deleted, until they are written afresh."""

import time
from typing import Any

from redis import ResponseError

from moodwave.errors import MoodwaveError

_BUSY = ("rdb_bgsave_in_progress", "aof_rewrite_in_progress", "aof_rewrite_scheduled")


def rewrite_files(redis: Any) -> bool:
    """Rewrite the log and the snapshot, where it keeps them. False if it does not let us.

    A rewrite that was already under way began before the deletion, so it does not count.
    """
    try:
        if when_idle(redis)["aof_enabled"]:
            _run(redis, "BGREWRITEAOF", "aof_last_bgrewrite_status")
        if redis.config_get("save").get("save"):
            _run(redis, "BGSAVE", "rdb_last_bgsave_status")
    except ResponseError:
        return False
    return True


def try_to_fork(redis: Any, command: str) -> bool:
    """Begin a `BGSAVE` or a `BGREWRITEAOF`. False if another is under way."""
    try:
        redis.execute_command(command)
    except ResponseError as error:
        if any(words in str(error) for words in ("in progress", "child process")):
            return False
        raise
    return True


def _run(redis: Any, command: str, status: str) -> None:
    while not try_to_fork(redis, command):
        when_idle(redis)
    if when_idle(redis)[status] != "ok":
        raise MoodwaveError(f"Redis could not rewrite its files ({command}): see its log")


def when_idle(redis: Any) -> dict[str, Any]:
    while True:
        persistence: dict[str, Any] = redis.info("persistence")
        if not any(map(persistence.get, _BUSY)):
            return persistence
        time.sleep(0.05)
