"""The faults that take a store away: Redis with all its data, or the database for a while."""

import os
import random
import shutil
import signal
import time
from contextlib import suppress
from functools import partial
from typing import Any

from redis import RedisError

from benchmarks.postgres import Postgres
from moodwave.events import topics
from moodwave.stack import Stack
from moodwave.storage.generation import generation_in
from moodwave.streaming.message import Message
from moodwave.streaming.redis_bus import STREAM_PREFIX

WATCHER = "chaos"
_STOPPED_S = 8
_NOTICED_WITHIN_S = 60
_A_RUN_BEGAN_WITHIN_S = 120
_WITH_COPIES = ["denoise", "identify", "playlist", "cardiac", "activity"]


def empty_redis(stack: Stack, _chance: random.Random) -> list[Message]:
    """FLUSHALL under the running services."""
    *streams, _ = _read_streams(stack.connections.redis.pipeline()).flushall().execute()
    return _carry_on(stack, streams)


def delete_redis(stack: Stack, _chance: random.Random) -> list[Message]:
    """Redis is killed, and starts again without its files.

    Every other stage is restarted first, so that it has a copy of its state in SQL from the middle
    of a recording, while its neighbours have none.
    """
    stack.stop_services(_WITH_COPIES)
    for service in _WITH_COPIES:
        stack.start_service(service)
    stack.supervisor.wait_ready(_WITH_COPIES)
    redis = stack.connections.redis
    redis.client_pause(_NOTICED_WITHIN_S * 1000, all=False)
    streams = _read_streams(redis.pipeline(transaction=False)).execute()
    shutil.rmtree(stack.settings.data_dir / "redis" / "appendonlydir")
    os.kill(stack.supervisor.pid("redis"), signal.SIGKILL)
    return _carry_on(stack, streams)


def stop_database(postgres: Postgres, _stack: Stack, _chance: random.Random, crash: bool) -> None:
    postgres.stop(crash)
    time.sleep(_STOPPED_S)
    postgres.start()


DATABASE_FAULTS = {
    "stop-database": partial(stop_database, crash=False),
    "crash-database": partial(stop_database, crash=True),
}


def _read_streams(pipeline: Any) -> Any:
    """The watcher has yet to read the embedded bus, and must see all that was ever on it."""
    since_ms = int((time.time() - _A_RUN_BEGAN_WITHIN_S) * 1000)
    for topic in topics():
        pipeline.xrange(STREAM_PREFIX + topic, since_ms)
    return pipeline


def _carry_on(stack: Stack, streams: list[Any]) -> list[Message]:
    """Keep the new bus from being trimmed ahead of the watcher, and wait for the loss to show."""
    connections, deadline = stack.connections, time.monotonic() + _NOTICED_WITHIN_S
    while time.monotonic() < deadline:
        time.sleep(0.1)
        with suppress(RedisError):
            if generation_in(connections.redis):
                break
    if not connections.on_kafka:
        connections.bus.subscribe(WATCHER, topics())
    return [
        Message(topic, "", fields[b"v"])
        for topic, entries in zip(topics(), streams, strict=True)
        for _, fields in entries
    ]
