"""Runs a stage on Redis Streams. One worker per service: starting another fences this one off."""

import threading
import time
from typing import Any

from moodwave.events import Chunk
from moodwave.events import topics as all_topics
from moodwave.streaming.bus import publish_events
from moodwave.streaming.monitor import Monitor
from moodwave.streaming.redis_bus import RedisBus
from moodwave.streaming.redis_states import RedisStates
from moodwave.streaming.stage import UNHURRIED_S, Stage, input_topics, installed_stages
from moodwave.streaming.task import BATCH_LIMIT, Task

_HOUSEKEEPING_EVERY_S = 5.0
_GATHER_RESULTS_S = 0.02


def run_on_redis(
    stage: Stage[Any], bus: RedisBus, states: RedisStates, monitor: Monitor, stop: threading.Event
) -> None:
    topics = input_topics(stage)
    states.claim([0])
    subscription = bus.subscribe(stage.name, topics, _gather_s(stage))
    task = Task(stage, states, monitor)
    monitor.beat()
    housekeeping_at, services = 0.0, {"gateway", *installed_stages()}
    while not stop.is_set():
        results = task.process(subscription.poll(max(0.5, stage.gather_s), BATCH_LIMIT))
        publish_events(bus, results)
        monitor.published(results)
        if task.checkpoint_is_due:
            task.checkpoint()
            subscription.commit()
        if time.monotonic() >= housekeeping_at:
            housekeeping_at = time.monotonic() + _HOUSEKEEPING_EVERY_S
            monitor.lagging(bus.lag(stage.name, topics), task.has_unsaved_work)
            if stage.name == "archive":
                bus.trim(all_topics(), services)
    task.checkpoint()
    subscription.commit()


def _gather_s(stage: Stage[Any]) -> float:
    """Only uploads trickle in: results arrive in the batches that their stage published."""
    reads_uploads = any(issubclass(kind, Chunk) and kind.uplink for kind in stage.inputs)
    if reads_uploads or stage.gather_s >= UNHURRIED_S:
        return stage.gather_s
    return min(stage.gather_s, _GATHER_RESULTS_S)
