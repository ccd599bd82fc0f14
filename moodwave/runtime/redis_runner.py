"""Runs a stage on Redis Streams. One worker per service: starting another fences this one off."""

import threading
import time
from typing import Any

from moodwave.events import Chunk
from moodwave.events import topics as all_topics
from moodwave.runtime.bus import publish_events
from moodwave.runtime.connections import Connections
from moodwave.runtime.monitor import Monitor
from moodwave.runtime.redis_bus import RedisBus
from moodwave.runtime.shift import BATCH_LIMIT, Shift
from moodwave.runtime.stage import UNHURRIED_S, Stage, input_topics
from moodwave.runtime.state_store import RedisSlots

_HOUSEKEEPING_EVERY_S = 5.0
_GATHER_RESULTS_S = 0.02


def run_on_redis(
    stage: Stage[Any], connections: Connections, monitor: Monitor, stop: threading.Event
) -> None:
    bus, topics = connections.bus, input_topics(stage)
    assert isinstance(bus, RedisBus)
    slots = RedisSlots(connections.redis, stage.name)
    slots.claim([0])
    subscription = bus.subscribe(stage.name, topics, _gather_s(stage))
    shift = Shift(stage, slots, monitor)
    monitor.beat()
    housekeeping_at = 0.0
    while not stop.is_set():
        results = shift.turn(subscription.poll(max(0.5, stage.gather_s), BATCH_LIMIT))
        publish_events(bus, results)
        monitor.published(results)
        if shift.checkpoint_is_due:
            shift.checkpoint()
            subscription.commit()
        if time.monotonic() >= housekeeping_at:
            housekeeping_at = time.monotonic() + _HOUSEKEEPING_EVERY_S
            monitor.lagging(bus.lag(stage.name, topics), shift.has_unsaved_work)
            if stage.name == "archive":
                bus.trim(all_topics())
    shift.checkpoint()
    subscription.commit()


def _gather_s(stage: Stage[Any]) -> float:
    """Only uploads trickle in: results arrive in the batches that their stage published."""
    reads_uploads = any(issubclass(each, Chunk) and each.uplink for each in stage.inputs)
    if reads_uploads or stage.gather_s >= UNHURRIED_S:
        return stage.gather_s
    return min(stage.gather_s, _GATHER_RESULTS_S)
