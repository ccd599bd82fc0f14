"""What every service does so that Redis can be lost. `moodwave.ops.recovery` does the rest."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis import RedisError

from moodwave.events import RefusedError, decode
from moodwave.events.neurofeedback import CleanSecond
from moodwave.ops.connections import Connections
from moodwave.storage.database import DatabaseError
from moodwave.storage.generation import (
    generation_in,
    is_recovering,
    join_generation,
    note_safe_before,
)
from moodwave.storage.redis_keys import own_key
from moodwave.storage.unarchived import forget_unarchived, keep_unarchived
from moodwave.streaming.monitor import Monitor
from moodwave.streaming.redis_bus import RedisBus
from moodwave.streaming.stage import installed_stages
from moodwave.streaming.unconfirmed import Unconfirmed

log = logging.getLogger(__name__)

SAFE_AFTER_S = 600
"""An event has by then passed five stages that keep up, and their states are copied to SQL."""
PROGRESS_KEY = "mw:progress"
"""When each stage last reported, and under `_BEHIND` when any was last behind or away."""
_BEHIND = "(behind)"
_KEEPS_UP_WITHIN_S = 60
_REPORT_EVERY_S = 20
_LOOK_EVERY_S = 0.5


class RedisWatch:
    def __init__(self, service: str, connections: Connections, monitor: Monitor) -> None:
        self._service, self._connections, self._monitor = service, connections, monitor
        self._stages = installed_stages()
        self.generation = join_generation(connections.store.database, connections.redis)
        self._lost = False
        self._was_behind = True
        self._handing_over = threading.Lock()
        self._bus = None if connections.on_kafka else connections.bus
        self._unconfirmed = Unconfirmed()
        if isinstance(self._bus, RedisBus):
            self._bus.unconfirmed = self._unconfirmed

    def wait_for_recovery(self, stop: threading.Event) -> None:
        """Nothing new may reach a stage, or leave one, before what was lost is back on the bus."""
        database = self._connections.store.database
        if is_recovering(database):
            log.warning("Redis has lost its data: waiting for the api service to rebuild it")
            while is_recovering(database) and not stop.wait(0.2):
                self._monitor.beat()

    @contextmanager
    def watching(self, stop: threading.Event) -> Iterator[None]:
        """Sets `stop` if Redis is emptied under the service, and then raises at the end."""
        threading.Thread(target=self._watch, args=(stop,), daemon=True).start()
        try:
            yield
        finally:
            with suppress(DatabaseError):
                self._hand_over()
        if self._lost:
            raise ConnectionError("Redis has lost its data, which the next start rebuilds")

    def _watch(self, stop: threading.Event) -> None:
        report_at = 0.0
        while not stop.wait(_LOOK_EVERY_S):
            self._was_behind |= self._monitor.lag_s() > _KEEPS_UP_WITHIN_S
            with suppress(OSError, RedisError):
                self._look()
                if self._lost:
                    stop.set()
                    self._hand_over()
                elif self._service in self._stages and time.monotonic() >= report_at:
                    self._report_progress(time.time())
                    report_at = time.monotonic() + _REPORT_EVERY_S

    def _hand_over(self) -> None:
        """Put into SQL what this process has published and the archive may not have."""
        with suppress(RedisError):
            self._look()
        with self._handing_over:
            events = []
            for message in self._unconfirmed.take():
                with suppress(RefusedError):
                    events.append(decode(message.payload))
            if events := [event for event in events if not isinstance(event, CleanSecond)]:
                keep_unarchived(self._connections.registry, events)

    def _look(self) -> None:
        """The positions are read first: those of an emptied Redis say nothing of earlier events."""
        bus, topics = self._bus, self._unconfirmed.topics()
        archived = bus.positions("archive", topics) if isinstance(bus, RedisBus) else {}
        self._lost |= generation_in(self._connections.redis) != self.generation
        if not self._lost:
            self._unconfirmed.confirm(archived)

    def _report_progress(self, now: float) -> None:
        """What is safe without Redis moves on only after every stage has kept up for a while."""
        redis, store = self._connections.redis, self._connections.store
        key = own_key(redis, PROGRESS_KEY)
        noted = {name.decode(): float(at) for name, at in redis.hgetall(key).items()}
        away = any(now - noted.get(stage, now) > _KEEPS_UP_WITHIN_S for stage in self._stages)
        if away or self._was_behind or is_recovering(store.database):
            redis.hset(key, _BEHIND, now)
        elif self._service == "archive" and now - noted.get(_BEHIND, now) > SAFE_AFTER_S:
            note_safe_before(store.database, now - SAFE_AFTER_S)
            forget_unarchived(store, now - SAFE_AFTER_S)
        redis.hset(key, self._service, now)
        self._was_behind = False
