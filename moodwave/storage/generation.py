"""How the record knows that Redis has lost its data, and how far back that loss reaches.

Redis and the record hold the same random name, the generation. An emptied Redis lacks it.
"""

import secrets
import time
from typing import Any

from moodwave.storage import facts, jobs
from moodwave.storage.database import Database
from moodwave.storage.redis_keys import own_key

GENERATION_KEY = "mw:generation"
_GENERATION, _SAFE_BEFORE = "redis-generation", "safe-before"
_BUS_LOST = "bus-lost"
_SUBJECT = "redis"


def generation_in(redis: Any) -> bytes | None:
    found: bytes | None = redis.get(own_key(redis, GENERATION_KEY))
    return found


def join_generation(database: Database, redis: Any) -> bytes:
    """The current generation. The first to find Redis emptied begins one, and asks for recovery."""
    found = generation_in(redis)
    if found and found.decode() == facts.get(database, _GENERATION):
        return found
    with database.transaction(_GENERATION):
        known = facts.get(database, _GENERATION)
        if known and generation_in(redis) == known.encode():
            return known.encode()
        if known is None:
            note_safe_before(database, time.time())
        else:
            jobs.request(database, jobs.RECOVERY, _SUBJECT)
        new = secrets.token_hex(8)
        facts.put(database, _GENERATION, new)
        redis.set(own_key(redis, GENERATION_KEY), new)
        return new.encode()


def is_recovering(database: Database) -> bool:
    job = jobs.find(database, jobs.RECOVERY, _SUBJECT)
    return job is not None and job.status != "done"


def bus_is_lost(database: Database) -> bool:
    """After a restore, until recovery has put the latest input on the new bus."""
    return bool(facts.get(database, _BUS_LOST))


def note_bus_lost(database: Database, is_lost: bool) -> None:
    facts.put(database, _BUS_LOST, "yes" if is_lost else "")


def safe_before(database: Database) -> float:
    """All that was received before this POSIX time has left its mark in SQL and the archive."""
    return float(facts.get(database, _SAFE_BEFORE) or 0)


def note_safe_before(database: Database, posix_s: float) -> None:
    facts.put(database, _SAFE_BEFORE, str(posix_s))
