"""The `Bus` on Kafka: aiokafka on a thread of its own, behind blocking calls."""

import asyncio
import logging
import threading
from collections.abc import Collection, Coroutine, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import (
    CommitFailedError,
    IllegalStateError,
    KafkaConnectionError,
    KafkaError,
    TopicAlreadyExistsError,
    for_code,
)

from moodwave.errors import MoodwaveError
from moodwave.streaming.bus import BusError, Subscription
from moodwave.streaming.kafka import tuning
from moodwave.streaming.kafka.address import KafkaAddress
from moodwave.streaming.message import Message

T = TypeVar("T")

_CALL_TIMEOUT_S = 4 * tuning.REQUEST_TIMEOUT_S

# A command reports a failure once, as a BusError, and not for each of aiokafka's retries.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())


class TopicSettings(NamedTuple):
    """What a new topic is made with."""

    partitions: int
    replicas: int
    retention_s: int


class KafkaBus:
    def __init__(self, address: KafkaAddress, settings: TopicSettings) -> None:
        self.address = address
        self._settings = settings
        self._options = self.address.client_options()
        self._options["request_timeout_ms"] = tuning.REQUEST_TIMEOUT_S * 1000
        self._loop = uvloop.new_event_loop()
        self._clients: dict[str, Any] = {}
        self._starting = asyncio.Lock()
        self._partitions: dict[str, int] = {}
        threading.Thread(target=self._loop.run_forever, name="kafka", daemon=True).start()

    def call(self, work: Coroutine[Any, Any, T]) -> T:
        """Run a coroutine on the Kafka thread and wait for it."""
        limited = asyncio.wait_for(work, _CALL_TIMEOUT_S)
        try:
            return asyncio.run_coroutine_threadsafe(limited, self._loop).result()
        except (KafkaError, TimeoutError) as error:
            servers = ", ".join(self.address.servers)
            problem = f"Kafka at {servers} failed: {error or 'no answer'}"
            if isinstance(error, KafkaConnectionError) and self.address.tls:  # it hides the cause
                problem += "; if it is up, check the URL's password and MOODWAVE_TLS_CA_FILE"
            raise BusError(problem) from error

    def prepare(self, topics: Iterable[str]) -> None:
        self.call(self._prepare(list(topics)))

    def publish(self, messages: Sequence[Message]) -> None:
        if messages:
            self.call(self._publish(messages))

    def subscribe(self, group: str, topics: Sequence[str], gather_s: float = 0.05) -> Subscription:
        return _Reader(
            self, self.call(self._consumer(*topics, group=group)), gather_s, grouped=True
        )

    def tail(self, topics: Sequence[str]) -> Subscription:
        return _Reader(self, self.call(self._at_end(topics)), 0.05, grouped=False)

    def history(self, topic: str) -> Iterator[Message]:
        consumer = self.call(self._consumer())
        try:
            ends = self.call(self._from_start(consumer, topic))
            while self.call(_is_behind(consumer, ends)):
                yield from tuning.to_messages(self.call(consumer.getmany(timeout_ms=200)))
        finally:
            self.call(consumer.stop())

    def seek(self, group: str, topics: Sequence[str], to_s: float | None) -> None:
        self.call(self._seek(group, topics, to_s))

    def lag(self, group: str, topics: Sequence[str], only: Collection[int] | None = None) -> int:
        return self.call(self._lag(group, topics, only))

    def close(self) -> None:
        for client in self._clients.values():
            with suppress(BusError):
                self.call(_stop(client))
        self._loop.call_soon_threadsafe(self._loop.stop)

    async def _client(self, kind: Any, **options: Any) -> Any:
        async with self._starting:
            if kind.__name__ not in self._clients:
                self._clients[kind.__name__] = await _started(kind(**self._options, **options))
            return self._clients[kind.__name__]

    async def _consumer(self, *topics: str, group: str | None = None) -> Any:
        consumer = AIOKafkaConsumer(
            *topics,
            **self._options,
            group_id=group and tuning.group_id(group),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            check_crcs=False,
            session_timeout_ms=tuning.SESSION_TIMEOUT_S * 1000,
            heartbeat_interval_ms=tuning.HEARTBEAT_S * 1000,
        )
        return await _started(consumer)

    async def _prepare(self, topics: list[str]) -> None:
        admin, settings = await self._client(AIOKafkaAdminClient), self._settings
        existing = sorted(set(topics) & set(await admin.list_topics()))
        counts = (
            {len(topic["partitions"]) for topic in await admin.describe_topics(existing)}
            if existing
            else set()
        )
        if len(counts) > 1:
            raise MoodwaveError(
                "Moodwave's Kafka topics differ in their number of partitions: a service that "
                "joins two topics needs the same number on both"
            )
        config = {
            "retention.ms": str(settings.retention_s * 1000),
            "segment.ms": str(min(settings.retention_s, 86400) * 1000),
            "max.message.bytes": str(tuning.MAX_RECORD_BYTES),
            "min.insync.replicas": str(max(1, settings.replicas - 1)),
        }
        partitions = counts.pop() if counts else settings.partitions
        new = [
            NewTopic(name, partitions, settings.replicas, topic_configs=config)
            for name in topics
            if name not in existing
        ]
        if new:
            for name, code, *why in (await admin.create_topics(new)).topic_errors:
                if code and for_code(code) is not TopicAlreadyExistsError:
                    raise MoodwaveError(f"Kafka refused to create the topic {name}: {why}")

    async def _publish(self, messages: Sequence[Message]) -> None:
        producer = await self._client(
            AIOKafkaProducer,
            acks="all",
            partitioner=tuning.partition_for,
            max_request_size=tuning.MAX_RECORD_BYTES,
            max_batch_size=tuning.BATCH_BYTES,
        )
        sent = [await producer.send(m.topic, m.payload, m.key.encode()) for m in messages]
        await asyncio.gather(*sent)

    async def _partitions_of(self, topics: Sequence[str]) -> list[Any]:
        unknown = [topic for topic in topics if not self._partitions.get(topic)]
        if unknown:
            admin = await self._client(AIOKafkaAdminClient)
            for described in await admin.describe_topics(unknown):
                self._partitions[described["topic"]] = len(described["partitions"])
        return [TopicPartition(t, n) for t in topics for n in range(self._partitions[t])]

    async def _at_end(self, topics: Sequence[str]) -> Any:
        consumer = await self._consumer()
        partitions = await self._partitions_of(topics)
        consumer.assign(partitions)
        for partition, end in (await consumer.end_offsets(partitions)).items():
            consumer.seek(partition, end)
        return consumer

    async def _from_start(self, consumer: Any, topic: str) -> dict[Any, int]:
        partitions = await self._partitions_of([topic])
        consumer.assign(partitions)
        return dict(await consumer.end_offsets(partitions))

    async def _seek(self, group: str, topics: Sequence[str], to_s: float | None) -> None:
        partitions, consumer = await self._partitions_of(topics), await self._consumer(group=group)
        try:
            consumer.assign(partitions)
            offsets = await consumer.end_offsets(partitions)
            if to_s is not None:
                times_ms = dict.fromkeys(partitions, int(to_s * 1000))
                found = await consumer.offsets_for_times(times_ms)
                done = await _committed(await self._client(AIOKafkaAdminClient), group, partitions)
                offsets |= {partition: at.offset for partition, at in found.items() if at}
                offsets = {p: min(offset, max(0, done[p])) for p, offset in offsets.items()}
            while True:
                with suppress(CommitFailedError):  # until its last member has timed out
                    await consumer.commit(offsets)
                    return
                await asyncio.sleep(0.2)
        finally:
            await consumer.stop()

    async def _lag(self, group: str, topics: Sequence[str], only: Collection[int] | None) -> int:
        partitions = [
            candidate
            for candidate in await self._partitions_of(topics)
            if only is None or candidate.partition in only
        ]
        if not partitions:
            return 0
        admin, consumer = (
            await self._client(AIOKafkaAdminClient),
            await self._client(AIOKafkaConsumer),
        )
        done = await _committed(admin, group, partitions)
        starts = await consumer.beginning_offsets(partitions)
        ends = await consumer.end_offsets(partitions)
        return sum(max(0, ends[p] - max(starts[p], done[p])) for p in partitions)


class _Reader:
    def __init__(self, bus: KafkaBus, consumer: Any, gather_s: float, grouped: bool) -> None:
        self._bus = bus
        self._consumer = consumer
        self._pacer = tuning.FetchPacer(gather_s)
        self._grouped = grouped

    def poll(self, timeout_s: float, limit: int = 1000) -> list[Message]:
        fetch = self._consumer.getmany(timeout_ms=int(timeout_s * 1000), max_records=limit)
        records = self._bus.call(fetch)
        self._pacer.after_fetch(self._consumer, bool(records))
        return tuning.to_messages(records)

    def commit(self) -> None:
        if self._grouped:
            self._bus.call(self._commit())

    def close(self) -> None:
        with suppress(BusError):
            self._bus.call(self._consumer.stop())

    async def _commit(self) -> None:
        with suppress(CommitFailedError, IllegalStateError):  # the next owner reads these again
            await self._consumer.commit()


async def _started(client: Any) -> Any:
    try:
        await client.start()
    except BaseException:
        await _stop(client)
        raise
    return client


async def _stop(client: Any) -> None:
    await (client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop())


async def _committed(admin: Any, group: str, partitions: list[Any]) -> dict[Any, int]:
    """aiokafka meets a coordinator that is not ready with an empty answer or an AttributeError."""
    try:
        done = await admin.list_consumer_group_offsets(
            tuning.group_id(group), partitions=partitions
        )
        return {partition: done[partition].offset for partition in partitions}
    except (KeyError, AttributeError) as error:
        raise KafkaError(f"the coordinator of {group} is not ready") from error


async def _is_behind(consumer: Any, ends: dict[Any, int]) -> bool:
    return any([await consumer.position(partition) < end for partition, end in ends.items()])
