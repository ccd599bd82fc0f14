"""Moves an installation of release 1, which kept everything in Redis, into the record.

Nothing leaves Redis until all of it has been copied. The record notes how far the copying has come,
in the same transaction, so whichever process opens it next goes on from there.
"""

import time
from typing import Any

from moodwave.errors import MoodwaveError
from moodwave.ops.upgrade import progress
from moodwave.ops.upgrade.release_1 import GATEWAYS_KEY, RULES_KEY
from moodwave.storage.registry import Registry
from moodwave.streaming.bus import Bus
from moodwave.streaming.stage import Context

_HEARTBEAT_WITHIN_S = 4


def is_due(context: Context, redis: Any, redis_is_new: bool) -> bool:
    """Whether there is anything to move. It raises if this process must not be the one to."""
    database = context.store.database
    has_tables, has_trial = redis.exists(RULES_KEY), False
    if has_tables:  # these two come before the progress, which another process may be making
        has_trial = bool(Registry(context.store).studies())
    reached = progress.reached(database)
    if reached == progress.FINISHED and not (has_tables and redis_is_new):
        return False
    if reached == progress.COPIED:
        return True
    if not has_tables:
        if reached:
            raise MoodwaveError(
                "the upgrade from release 1 is half done, and Redis no longer holds that release's "
                "data: put Redis's files back, or restore the backup"
            )
        return False
    if reached == progress.FINISHED or (has_trial and not reached):
        raise MoodwaveError(
            "Redis holds a trial of release 1, and the database already holds a trial: "
            "upgrade into an empty database, or start with an empty Redis"
        )
    if not reached:
        _refuse_while_running(redis)
    from moodwave.ops.upgrade.steps import check_archive

    check_archive(context, redis)
    return True


def upgrade(context: Context, redis: Any, bus: Bus) -> None:
    """Any number of processes may call this at once. Each returns when it has all been done."""
    from moodwave.ops.upgrade import steps

    steps.run(context, redis, bus)


def _refuse_while_running(redis: Any) -> None:
    """Its gateway would find its devices gone, and refuse all that they send."""

    def latest_s() -> float:
        return max((at for _, at in redis.zrange(GATEWAYS_KEY, 0, -1, withscores=True)), default=0)

    before = latest_s()
    if abs(redis.time()[0] - before) <= _HEARTBEAT_WITHIN_S:
        time.sleep(_HEARTBEAT_WITHIN_S / 2 + 1)
        if latest_s() > before and redis.exists(RULES_KEY):
            raise MoodwaveError("release 1 is still running on this Redis: stop all of it first")
