"""Runs a stage as a Faust app: one consumer group per service, any number of replicas.

Faust keeps the group, gives a replica the same partition of every input topic, and produces.
Records do not pass through an agent's stream, though. That path costs more CPU per message than
most stages do, `take()` commits a batch whose handler raised, and its offset tracking can skip
events around a rebalance. The app's consumer hands over each fetch whole instead.
"""

import asyncio
import logging
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import faust
import uvloop
from faust.transport.drivers import aiokafka as driver
from msgspec import UNSET

from moodwave.events import Event, Refusal
from moodwave.events import topics as all_topics
from moodwave.events.attribution import attribution_of
from moodwave.streaming.bus import BusError, too_large
from moodwave.streaming.kafka import tuning
from moodwave.streaming.kafka.address import KafkaAddress
from moodwave.streaming.kafka.bus import KafkaBus
from moodwave.streaming.kafka.sending import send_all
from moodwave.streaming.message import Message, refusal_of, shortened, to_message
from moodwave.streaming.monitor import Monitor
from moodwave.streaming.redis_states import RedisStates
from moodwave.streaming.stage import Stage, input_topics
from moodwave.streaming.task import BATCH_LIMIT, Task

log = logging.getLogger(__name__)

_LAG_EVERY_S = 5.0


def run_on_faust(
    stage: Stage[Any], bus: KafkaBus, states: RedisStates, monitor: Monitor, stop: threading.Event
) -> None:
    bus.prepare(all_topics())

    async def main() -> None:
        await _Runner(stage, bus, states, monitor).run(stop)

    loop = uvloop.new_event_loop()
    asyncio.set_event_loop(loop)
    loop.run_until_complete(main())


class _Runner:
    def __init__(
        self, stage: Stage[Any], bus: KafkaBus, states: RedisStates, monitor: Monitor
    ) -> None:
        self._stage, self._bus, self._states, self._monitor = stage, bus, states, monitor
        self._task: Task | None = None
        self._partitions: set[int] = set()
        self._positions: dict[Any, int] = {}
        self._assigned = asyncio.Event()
        self._working = asyncio.Lock()
        self._failure: BaseException | None = None
        self._app = app = _new_app(stage, bus.address)
        app.topics.add(app.topic(*map(bus.address.topic, input_topics(stage)), acks=False))
        app.on_partitions_revoked.connect(self._on_revoked)
        app.on_partitions_assigned.connect(self._on_assigned)
        drain = self._drain

        class WholeFetchConsumer(driver.Consumer):
            logger = driver.logger

            async def _drain_messages(self, fetcher: Any) -> None:
                await drain(self)

            async def verify_all_partitions_active(self) -> None:
                """It watches agents, of which there are none, and can crash in a rebalance."""

        class Transport(driver.Transport):
            Consumer = WholeFetchConsumer

        app.transport = Transport(app.conf.broker, app, loop=app.loop)

    async def run(self, stop: threading.Event) -> None:
        app = self._app
        running = asyncio.ensure_future(app.start())
        watching = asyncio.ensure_future(self._watch_lag())
        while not (stop.is_set() or app.crashed or self._failure):
            if running.done():
                running.result()
            await asyncio.sleep(0.2)
        watching.cancel()
        if failure := self._failure or app.crash_reason:
            raise failure
        await self._on_revoked()
        with suppress(TimeoutError):
            await asyncio.wait_for(app.stop(), tuning.SESSION_TIMEOUT_S)

    async def _drain(self, consumer: Any) -> None:
        pacer = tuning.FetchPacer(self._stage.gather_s)
        try:
            while not consumer.should_stop:
                records, _ = await consumer._wait_next_records(0.5)
                pacer.after_fetch(consumer._thread._consumer, bool(records))
                # A fetch can straddle a rebalance. Dropping it could lose records, whereas
                # keeping those of the partitions now owned can at worst repeat some.
                while not await self._process(records or {}):
                    await self._assigned.wait()
        except Exception as error:
            self._failure = error

    async def _process(self, records: Mapping[Any, Sequence[Any]]) -> bool:
        async with self._working:
            if self._task is None:
                return False
            owned = {
                tp: got for tp, got in records.items() if got and tp.partition in self._partitions
            }
            try:
                messages = tuning.to_messages(owned, self._bus.address.prefix)
                await self._publish(self._task.process(messages))
                self._positions.update({tp: got[-1].offset + 1 for tp, got in owned.items()})
                if self._task.checkpoint_is_due:
                    await self._commit(self._task)
            except BaseException:
                self._task = None  # its state is ahead of the bus, so it must never be saved
                raise
            return True

    async def _publish(self, results: list[Event]) -> None:
        """A result that its topic will not take becomes a dead letter, so that it stops nothing."""
        refused = await send_all(self._send, list(map(to_message, results)))
        if letters := [_letter_for(self._stage.name, results[place]) for place in refused]:
            log.error("%d results were over a topic's limit: run `moodwave doctor`", len(letters))
            await send_all(self._send, list(map(to_message, letters)))
        self._monitor.published(results + letters)

    def _send(self, message: Message) -> Any:
        topic = self._bus.address.topic(message.topic)
        return self._app.producer.send(
            topic, message.key.encode(), message.payload, None, None, None
        )

    async def _commit(self, task: Task) -> None:
        task.checkpoint()
        positions, self._positions = self._positions, {}
        if positions:
            consumer: Any = self._app.consumer
            await consumer._commit(positions)

    async def _on_revoked(self, *_: Any, **__: Any) -> None:
        async with self._working:
            task, self._task = self._task, None
            self._assigned.clear()
            if task is not None:
                await self._commit(task)

    async def _on_assigned(self, *_: Any, **__: Any) -> None:
        async with self._working:
            self._partitions = {tp.partition for tp in self._app.consumer.assignment()}
            self._states.claim(self._partitions)
            self._task = Task(self._stage, self._states, self._monitor)
            self._assigned.set()
            self._monitor.beat()
            log.info("working on %d partitions", len(self._partitions))

    async def _watch_lag(self) -> None:
        """Ask through a client of its own, since a stuck consumer would report no lag."""
        topics = input_topics(self._stage)
        while True:
            await asyncio.sleep(_LAG_EVERY_S)
            with suppress(BusError):
                lag = await asyncio.to_thread(
                    self._bus.lag, self._stage.name, topics, self._partitions
                )
                self._monitor.lagging(lag, self._task is not None and self._task.has_unsaved_work)


def _letter_for(stage: str, result: Event) -> Event:
    if isinstance(result, Refusal):
        return shortened(result)
    message = to_message(result)
    letter = refusal_of(stage, result.topic, message.payload, too_large(message), result)
    letter.attribution_id = attribution_of(result) or UNSET
    return shortened(letter)


class _App(faust.App):
    def _create_directories(self) -> None:
        """State is in Redis, so the working directory need not be writable."""


def _new_app(stage: Stage[Any], address: KafkaAddress) -> faust.App:
    credentials: Any = address.tls
    if address.username:
        credentials = faust.SASLCredentials(
            username=address.username,
            password=address.password or "",
            mechanism=address.mechanism,
            ssl_context=address.tls,
        )
    app = _App(
        address.group(stage.name),
        broker=[f"kafka://{server}" for server in address.servers],
        broker_credentials=credentials,
        broker_check_crcs=False,
        broker_heartbeat_interval=tuning.HEARTBEAT_S,
        broker_session_timeout=tuning.SESSION_TIMEOUT_S,
        broker_request_timeout=tuning.REQUEST_TIMEOUT_S,
        broker_rebalance_timeout=2 * tuning.SESSION_TIMEOUT_S,
        broker_max_poll_records=BATCH_LIMIT,
        consumer_max_fetch_size=tuning.BATCH_BYTES,
        producer_max_batch_size=tuning.BATCH_BYTES,
        producer_max_request_size=tuning.MAX_RECORD_BYTES,
        producer_partitioner=tuning.partition_for,
        producer_request_timeout=tuning.REQUEST_TIMEOUT_S,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )
    app.finalize()
    return app
