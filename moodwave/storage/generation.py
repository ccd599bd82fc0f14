"""How the record knows that Redis has lost its data, and how far back that loss reaches.

Redis and the record hold the same random name, the generation. An emptied Redis lacks it.
"""

import secrets
import time
from typing import Any

import sqlalchemy as sa

from moodwave.storage import jobs
from moodwave.storage.database import Database
from moodwave.storage.schema import installation

GENERATION_KEY = "mw:generation"
_GENERATION, _SAFE_BEFORE = "redis-generation", "safe-before"
_SUBJECT = "redis"


def join_generation(database: Database, redis: Any) -> bytes:
    """The current generation. The first to find Redis emptied begins one, and asks for recovery."""
    found: bytes | None = redis.get(GENERATION_KEY)
    if found and found.decode() == _fact(database, _GENERATION):
        return found
    with database.transaction(_GENERATION):
        known = _fact(database, _GENERATION)
        if known and redis.get(GENERATION_KEY) == known.encode():
            return known.encode()
        if known is None:
            note_safe_before(database, time.time())
        else:
            jobs.request(database, jobs.RECOVERY, _SUBJECT)
        new = secrets.token_hex(8)
        database.put(installation, [{"name": _GENERATION, "value": new}])
        redis.set(GENERATION_KEY, new)
        return new.encode()


def is_recovering(database: Database) -> bool:
    job = jobs.find(database, jobs.RECOVERY, _SUBJECT)
    return job is not None and job.status != "done"


def safe_before(database: Database) -> float:
    """All that was received before this POSIX time has left its mark in SQL and the archive."""
    return float(_fact(database, _SAFE_BEFORE) or 0)


def note_safe_before(database: Database, posix_s: float) -> None:
    database.put(installation, [{"name": _SAFE_BEFORE, "value": str(posix_s)}])


def _fact(database: Database, name: str) -> str | None:
    value: str | None = database.value(sa.select(installation.c.value).filter_by(name=name))
    return value
