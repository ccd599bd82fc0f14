"""A worker on a real bus: when to fire timers and checkpoint, and what to tell the monitor."""

import time
from collections.abc import Sequence
from typing import Any

from moodwave.events import Event
from moodwave.streaming.message import Message
from moodwave.streaming.monitor import Monitor
from moodwave.streaming.redis_states import RedisStates
from moodwave.streaming.stage import Stage
from moodwave.streaming.worker import Worker, utc_now

BATCH_LIMIT = 500
_TIMERS_EVERY_S = 1.0
_QUIET_S = 1.2
_SETTLE_S = 3.0
_CAUGHT_UP_S = 10.0


class Task:
    """The work on one assignment of partitions. A runner alternates `process` with publishing."""

    def __init__(self, stage: Stage[Any], states: RedisStates, monitor: Monitor) -> None:
        self._worker = Worker(stage, states)
        self._stage, self._states = stage, states
        self._monitor = monitor
        self._unsaved = self._unsaved_bytes = 0
        self._saved_at = self._heard_at = time.monotonic()
        self._timers_at = self._rest_at = time.monotonic() + _SETTLE_S

    @property
    def has_unsaved_work(self) -> bool:
        return self._unsaved > 0 or self._worker.unsaved

    @property
    def checkpoint_is_due(self) -> bool:
        if self._unsaved >= self._stage.checkpoint_every_events:
            return True
        if self._unsaved_bytes >= self._stage.checkpoint_every_bytes:
            return True
        now = time.monotonic()
        overdue = now >= min(
            self._saved_at + self._stage.checkpoint_every_s, self._heard_at + _QUIET_S
        )
        return overdue and self.has_unsaved_work

    def process(self, messages: Sequence[Message]) -> list[Event]:
        """The results of a batch, which may be empty, and of the timers that are due."""
        self._monitor.beat()
        self._monitor.consumed(messages)
        if not self.has_unsaved_work:
            self._saved_at = time.monotonic()
        results: list[Event] = []
        if messages:
            self._heard_at = time.monotonic()
            with self._monitor.processing.time():
                results = self._worker.process(messages, utc_now())
        # A silence seen while catching up is this worker's own absence, not the device's.
        if messages and time.time() - messages[-1].published_at > _CAUGHT_UP_S:
            self._timers_at = time.monotonic() + _SETTLE_S
        elif time.monotonic() >= self._timers_at:
            self._timers_at = time.monotonic() + _TIMERS_EVERY_S
            results += self._worker.wake(utc_now())
        if time.monotonic() >= self._rest_at:
            self._rest_at = time.monotonic() + _TIMERS_EVERY_S
            self._states.rest()
        self._unsaved += max(len(messages), len(results))
        self._unsaved_bytes += sum(len(message.payload) for message in messages)
        return results

    def checkpoint(self) -> None:
        """Call once the bus has confirmed every result, and commit the position afterwards."""
        self._worker.checkpoint()
        self._unsaved = self._unsaved_bytes = 0
        self._saved_at = time.monotonic()
