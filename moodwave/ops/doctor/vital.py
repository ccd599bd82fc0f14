"""The checks that services run at their start, and that the gateway repeats.

A finding stops no service, since a gateway that is down takes no safety answer. The exception is a
stage on a Redis that evicts: it would go on from state that has vanished, and its input can wait.
"""

import logging
import threading
from collections.abc import Iterable, Iterator

from prometheus_client import Gauge

from moodwave.errors import MoodwaveError
from moodwave.ops.connections import Connections
from moodwave.ops.doctor import database, redis
from moodwave.ops.doctor.check import Check, run_checks
from moodwave.streaming.monitor import Monitor
from moodwave.streaming.redis_bus import RedisBus

log = logging.getLogger(__name__)

_REPEAT_EVERY_S = 120


def vital_checks(connections: Connections, of_bus: bool) -> Iterator[Check]:
    settings = connections.settings
    yield from run_checks("redis", redis.vital_checks(connections.redis), settings)
    yield from run_checks("database", database.vital_checks(connections.database), settings)
    if of_bus and settings.bus_url:
        if isinstance(connections.bus, RedisBus):
            yield from run_checks("bus", redis.vital_checks(connections.bus.redis), settings)
        else:
            from moodwave.ops.doctor import kafka

            yield from run_checks("kafka", kafka.vital_checks(connections), settings)


def check_at_start(connections: Connections, has_state: bool) -> None:
    for check in vital_checks(connections, of_bus=False):
        if not check.ok and has_state and check.name == "redis.eviction":
            raise MoodwaveError(f"{check.name}: {check.detail}")
        _log([check])


def keep_checking(connections: Connections, monitor: Monitor, stop: threading.Event) -> None:
    about = "1 while a vital check of the servers fails."
    failing = Gauge("moodwave_check_failing", about, ["check"], registry=monitor.registry)
    before: set[Check] = set()
    while not stop.is_set():
        checks = set(vital_checks(connections, of_bus=True))
        _log(checks - before)
        failing.clear()
        for check in checks:
            failing.labels(check.name).set(not check.ok)
        before = checks
        stop.wait(_REPEAT_EVERY_S)


def _log(checks: Iterable[Check]) -> None:
    for check in checks:
        if not check.ok:
            log.error("data is at risk: %s: %s", check.name, check.detail)
