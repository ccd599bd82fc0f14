"""Redis must keep what it has confirmed."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from redis import ResponseError

from moodwave.ops.connections import Connections
from moodwave.ops.doctor.check import Check, clock, verdict
from moodwave.streaming.redis_bus import RedisBus

_OLDEST_VERSION = 7
_FULLEST = 0.8


def checks(connections: Connections) -> Iterator[Check]:
    yield from _all_of(connections.redis)


def bus_checks(connections: Connections) -> Iterator[Check]:
    assert isinstance(connections.bus, RedisBus)
    yield from _all_of(connections.bus.redis)


def vital_checks(redis: Any) -> Iterator[Check]:
    try:
        found = redis.info()
    except ResponseError:
        yield Check("durability", False, "it forbids INFO, so nothing is known: allow that command")
        return
    fsync = None
    with suppress(ResponseError):
        fsync = redis.config_get("appendfsync").get("appendfsync")
    yield verdict(
        "durability",
        [
            not found.get("aof_enabled")
            and "it keeps no log, so a restart can bring back old state: set `appendonly yes`",
            fsync not in (None, "always")
            and f"it answers before it has synced (`{fsync}`): set `appendfsync always`",
            found.get("aof_last_write_status", "ok") != "ok"
            and "it cannot write its log: make room on its disk",
        ],
        "each write is on disk before it is answered"
        if fsync
        else "it keeps a log, and hides its settings: see for yourself to `appendfsync always`",
    )
    policy = found.get("maxmemory_policy", "noeviction")
    evicts = f"when full it deletes keys (`{policy}`): set `maxmemory-policy noeviction`"
    yield verdict("eviction", [policy != "noeviction" and evicts], "it deletes no key when full")


def _all_of(redis: Any) -> Iterator[Check]:
    yield from vital_checks(redis)
    found = redis.info()
    version = str(found["redis_version"])
    yield verdict(
        "server",
        [
            int(version.partition(".")[0]) < _OLDEST_VERSION
            and f"it is Redis {version}: use {_OLDEST_VERSION} or later",
            found.get("cluster_enabled") and "it is in cluster mode: use a single server",
            found.get("role") == "slave" and "it is a replica: name its primary",
        ],
        f"a primary that speaks Redis {version}",
    )
    used, most = found["used_memory"], found.get("maxmemory")
    in_use = f"it uses {used / 2**20:,.0f} MiB" + (f" of {most / 2**20:,.0f}" if most else "")
    is_full = most and used > _FULLEST * most
    yield verdict("memory", [is_full and f"{in_use}: raise `maxmemory`"], in_use)
    yield clock(lambda: float("{}.{:06}".format(*redis.time())))
