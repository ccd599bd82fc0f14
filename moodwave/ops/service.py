"""Runs one service in this process until it is told to stop, fails or stalls."""

import gc
import logging
import os
import signal
import threading
from contextlib import suppress
from functools import partial
from importlib.metadata import distribution, entry_points
from typing import Any

from redis import RedisError

from moodwave.errors import MoodwaveError
from moodwave.ops.connections import Connections
from moodwave.ops.doctor.vital import check_at_start, keep_checking
from moodwave.ops.logs import configure_logging
from moodwave.ops.record_metrics import answers, watch_record
from moodwave.ops.redis_watch import RedisWatch
from moodwave.ops.settings import Settings
from moodwave.storage.database import DatabaseError
from moodwave.streaming.monitor import Monitor
from moodwave.streaming.redis_bus import RedisBus
from moodwave.streaming.redis_runner import run_on_redis
from moodwave.streaming.redis_states import FencedError, RedisStates
from moodwave.streaming.stage import UNHURRIED_S, Stage, Stateless, installed_stages, load_stage

log = logging.getLogger(__name__)

_SERVERS = "moodwave.servers"
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
"""More than a batch makes, so that most events are gone before the collector sees them."""
_ASK_EVERY_S = 0.5
_NICENESS_ON_KAFKA = 10
_NICENESS_ON_REDIS = 4
"""Any nicer, and a busy machine starves the archive, whose unread input then fills Redis."""


def installed_services() -> list[str]:
    """Every stage and server that an installation runs."""
    return sorted({*entry_points(group=_SERVERS).names, *installed_stages()})


def modules_of(name: str, settings: Settings) -> list[str]:
    """What a service imports as it starts. Nothing for a plug-in, which may not survive a fork."""
    entries = distribution("moodwave").entry_points
    own = {entry.name: entry.module for entry in entries} | {"broker": "moodwave.mqtt.broker"}
    if name not in own:
        return []
    modules = ["moodwave.cli.run", "moodwave.stack", own[name]]
    if Connections(settings).on_kafka:
        modules.append("moodwave.streaming.kafka.faust_runner")
    if settings.database_url:
        modules += ["psycopg", "sqlalchemy.dialects.postgresql"]
    return modules


def run_service(name: str, connections: Connections) -> int:
    """Return the exit status. SIGTERM and SIGINT finish the batch in hand and checkpoint it.

    A service does not repair a lost connection or a lost partition: it exits, and is started
    again from its checkpoint. That is the path a crash takes, so there is only one to trust.
    One that has lost the database exits only when that is back, since a start would fail till then.
    """
    if name != "broker" and name not in installed_services():
        raise MoodwaveError(f"there is no service {name!r}: use {', '.join(installed_services())}")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # Arrow's own keeps what it frees
    settings = connections.settings
    configure_logging(name, settings.log_level)
    monitor = Monitor(name, settings.stall_after_s)
    monitor.gauge("moodwave_bus_retention_seconds", "How long Kafka keeps a message.").set(
        settings.bus_retention_s
    )
    port = monitor.serve(settings.host, settings.metrics_port).server_port
    log.info("starting, with metrics and health on port %d", port)
    stop, told_to_stop = threading.Event(), threading.Event()

    def on_signal(*_: object) -> None:
        told_to_stop.set()
        stop.set()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, on_signal)
    threading.Thread(target=_exit_when_stalled, args=(monitor, stop), daemon=True).start()
    try:
        _serve(name, connections, monitor, stop)
    except (MoodwaveError, OSError, RedisError) as error:
        log.error("stopping: %s", error)
        if isinstance(error, DatabaseError) and monitor.has_started:
            stop.set()
            while not (answers(connections.database) or told_to_stop.wait(_ASK_EVERY_S)):
                monitor.beat()
        return 1
    except Exception:
        log.exception("stopping on an unexpected error")
        return 1
    log.info("drained and stopped")
    return 0


def _serve(name: str, connections: Connections, monitor: Monitor, stop: threading.Event) -> None:
    watch_record(name, connections.store.database, monitor)
    if name == "broker":
        _run_broker(connections, monitor, stop)
        return
    _ = connections.bus  # before the threads that share it
    watch = RedisWatch(name, connections, monitor)
    if servers := entry_points(group=_SERVERS, name=name):
        serve, waits = servers[name].load(), name != "api"
    else:
        stage = load_stage(name)(connections.context())
        serve, waits = partial(_run_stage, stage, watch), stage.state_type is not Stateless
    if name == "gateway":
        threading.Thread(
            target=keep_checking, args=(connections, monitor, stop), daemon=True
        ).start()
    else:
        check_at_start(connections, has_state=waits)
    gc.collect()
    gc.freeze()  # a full collection then no longer walks every imported module
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    with watch.watching(stop):
        if waits:
            watch.wait_for_recovery(stop)
        if not stop.is_set():
            serve(connections, monitor, stop)


def _run_stage(
    stage: Stage[Any],
    watch: RedisWatch,
    connections: Connections,
    monitor: Monitor,
    stop: threading.Event,
) -> None:
    if stage.gather_s >= UNHURRIED_S:
        os.nice(_NICENESS_ON_KAFKA if connections.on_kafka else _NICENESS_ON_REDIS)
    stage.context.note_progress = monitor.note_progress
    bus = connections.bus
    states = RedisStates(connections.redis, stage.name, connections.store, watch.generation)
    if isinstance(bus, RedisBus):
        run_on_redis(stage, bus, states, monitor, stop)
    else:
        from moodwave.streaming.kafka.bus import KafkaBus
        from moodwave.streaming.kafka.faust_runner import run_on_faust

        assert isinstance(bus, KafkaBus)
        run_on_faust(stage, bus, states, monitor, stop)
    with suppress(FencedError):  # another replica has them in hand
        while states.rest(idle_s=0):
            pass


def _run_broker(connections: Connections, monitor: Monitor, stop: threading.Event) -> None:
    from moodwave.mqtt.broker import serve

    listen_at = f"{connections.settings.host}:{connections.settings.mqtt_port}"
    serve(listen_at, connections.mqtt, connections.accounts, connections.store, monitor, stop)


def _exit_when_stalled(monitor: Monitor, stop: threading.Event) -> None:
    """Health must fail twice running: a process that was only frozen recovers in between."""
    failing = False
    while not stop.wait(monitor.stall_after_s / 3):
        problem = monitor.problem()
        if problem and failing:
            log.error("stopping: %s", problem)
            os._exit(1)
        failing = problem is not None
