"""The `Bus` on Kafka: aiokafka on a thread of its own, behind blocking calls."""

import asyncio
import logging
import threading
import time
from collections.abc import Awaitable, Callable, Collection, Coroutine, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import (
    CommitFailedError,
    GroupCoordinatorNotAvailableError,
    IllegalStateError,
    KafkaConnectionError,
    KafkaError,
)

from moodwave.errors import MoodwaveError
from moodwave.streaming.bus import BusError, Subscription, TooLargeError
from moodwave.streaming.kafka import tuning
from moodwave.streaming.kafka.address import KafkaAddress
from moodwave.streaming.kafka.sending import send_all
from moodwave.streaming.kafka.topics import (
    Topic,
    TopicSettings,
    configure,
    create_missing,
    describe,
)
from moodwave.streaming.message import Message

T = TypeVar("T")
log = logging.getLogger(__name__)

_CALL_TIMEOUT_S = 4 * tuning.REQUEST_TIMEOUT_S
_ATTEMPTS, _ASK_AGAIN_AFTER_S = 10, 0.3
_OFFSETS = "__consumer_offsets"

# A command reports a failure once, as a BusError, and not for each of aiokafka's retries.
logging.getLogger("aiokafka").addHandler(logging.NullHandler())


class KafkaBus:
    def __init__(self, address: KafkaAddress, settings: TopicSettings) -> None:
        self.address = address
        self.settings = settings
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
        self.call(self._ask(create_missing, list(map(self.address.topic, topics)), self.settings))

    def publish(self, messages: Sequence[Message]) -> None:
        if messages and (too_large := self.call(self._publish(messages))):
            raise TooLargeError({place: messages[place] for place in too_large})

    def subscribe(self, group: str, topics: Sequence[str], gather_s: float = 0.05) -> Subscription:
        return _Reader(
            self, self.call(self._consumer(*topics, group=group)), gather_s, grouped=True
        )

    def tail(self, topics: Sequence[str]) -> Subscription:
        return _Reader(self, self.call(self._at_end(topics)), 0.05, grouped=False)

    def describe(self, topics: Iterable[str]) -> dict[str, Topic]:
        """Those that exist."""
        names = {self.address.topic(topic): topic for topic in topics}
        found = self.call(self._ask(describe, names))
        return {topic: found[name] for name, topic in names.items() if name in found}

    def describe_cluster(self) -> tuple[int, Topic | None]:
        """How many brokers are up, and the topic of the groups' positions if we may see it."""
        brokers = self.call(self._ask(AIOKafkaAdminClient.describe_cluster))["brokers"]
        with suppress(MoodwaveError):
            return len(brokers), self.call(self._ask(describe, [_OFFSETS])).get(_OFFSETS)
        return len(brokers), None

    def reconfigure(self, topics: Iterable[str]) -> list[str]:
        """Partitions and replicas stay, and so does a retention that an unread message needs."""
        found, changed = self.describe(topics), {}
        for name, topic in found.items():
            wanted = self.settings._replace(replicas=topic.replicas).config()
            if not wanted.items() <= topic.config.items():
                changed[name] = topic.own_config | wanted
        retention_s = self.settings.retention_s
        shortened = [
            name
            for name in changed
            if not 0 <= int(found[name].config["retention.ms"]) <= retention_s * 1000
        ]
        if shortened and (group := self.call(self._behind(shortened, time.time() - retention_s))):
            log.warning("the retention stays longer until %s has caught up", group)
            for name in shortened:
                changed[name]["retention.ms"] = found[name].config["retention.ms"]
        self.call(self._ask(configure, {self.address.topic(t): c for t, c in changed.items()}))
        return list(changed)

    def history(self, topic: str) -> Iterator[Message]:
        return self._read([topic], None)

    def unread(self, group: str, topics: Sequence[str]) -> Iterator[Message]:
        return self._read(topics, group)

    def _read(self, topics: Sequence[str], group: str | None) -> Iterator[Message]:
        consumer = self.call(self._consumer())
        try:
            ends = self.call(self._from_position(consumer, topics, group))
            while self.call(_is_behind(consumer, ends)):
                records = self.call(consumer.getmany(timeout_ms=200))
                yield from tuning.to_messages(records, self.address.prefix)
        finally:
            self.call(consumer.stop())

    def seek(self, group: str, topics: Sequence[str], to_s: float | None) -> None:
        if topics:
            self.call(self._seek(group, topics, to_s))

    def partition_of(self, topic: str, key: str) -> int:
        numbers = range(len(self.call(self._partitions_of([topic]))))
        return tuning.partition_for(key.encode(), numbers, numbers)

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
            *map(self.address.topic, topics),
            **self._options,
            group_id=group and self.address.group(group),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            check_crcs=False,
            session_timeout_ms=tuning.SESSION_TIMEOUT_S * 1000,
            heartbeat_interval_ms=tuning.HEARTBEAT_S * 1000,
        )
        return await _started(consumer)

    async def _ask(self, question: Callable[..., Awaitable[T]], *args: object) -> T:
        """The admin client picks any broker that it has heard of, even one that is down."""
        admin = await self._client(AIOKafkaAdminClient)
        for _ in range(_ATTEMPTS - 1):
            try:
                return await question(admin, *args)
            except KafkaError as error:
                if not error.retriable:
                    raise
            await asyncio.sleep(_ASK_AGAIN_AFTER_S)
            await admin._client.force_metadata_update()
        return await question(admin, *args)

    async def _behind(self, topics: Sequence[str], posix_s: float) -> str | None:
        """A group that has yet to read a message that is older, if there is one."""
        partitions = await self._partitions_of(topics)
        admin = await self._client(AIOKafkaAdminClient)
        consumer = await self._client(AIOKafkaConsumer)
        starts = await consumer.beginning_offsets(partitions)
        kept_from = await _offsets_at(consumer, partitions, posix_s)
        for group, *_ in await admin.list_consumer_groups():
            if group.startswith(self.address.group("")):
                done = await _committed(admin, group, partitions)
                read = {partition.topic for partition in partitions if done[partition] >= 0}
                if any(max(starts[p], done[p]) < kept_from[p] for p in done if p.topic in read):
                    return str(group)
        return None

    async def _publish(self, messages: Sequence[Message]) -> list[int]:
        producer = await self._client(
            AIOKafkaProducer,
            acks="all",
            partitioner=tuning.partition_for,
            max_request_size=tuning.MAX_RECORD_BYTES,
            max_batch_size=tuning.BATCH_BYTES,
        )

        def send(message: Message) -> Any:
            topic = self.address.topic(message.topic)
            return producer.send(topic, message.payload, message.key.encode())

        return await send_all(send, messages)

    async def _partitions_of(self, topics: Sequence[str]) -> list[Any]:
        names = list(map(self.address.topic, topics))
        if unknown := [name for name in names if not self._partitions.get(name)]:
            for described in await self._ask(lambda admin: admin.describe_topics(unknown)):
                self._partitions[described["topic"]] = len(described["partitions"])
        return [TopicPartition(name, n) for name in names for n in range(self._partitions[name])]

    async def _at_end(self, topics: Sequence[str]) -> Any:
        consumer = await self._consumer()
        partitions = await self._partitions_of(topics)
        consumer.assign(partitions)
        for partition, end in (await consumer.end_offsets(partitions)).items():
            consumer.seek(partition, end)
        return consumer

    async def _from_position(
        self, consumer: Any, topics: Sequence[str], group: str | None
    ) -> dict[Any, int]:
        partitions = await self._partitions_of(topics)
        consumer.assign(partitions)
        if group:
            done = await self._ask(_committed, self.address.group(group), partitions)
            for partition, start in (await consumer.beginning_offsets(partitions)).items():
                consumer.seek(partition, max(start, done[partition]))
        return dict(await consumer.end_offsets(partitions))

    async def _seek(self, group: str, topics: Sequence[str], to_s: float | None) -> None:
        partitions, consumer = await self._partitions_of(topics), await self._consumer(group=group)
        try:
            consumer.assign(partitions)
            if to_s is None:
                offsets = await consumer.end_offsets(partitions)
            else:
                offsets = await _offsets_at(consumer, partitions, to_s)
                done = await self._ask(_committed, self.address.group(group), partitions)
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
        done = await _committed(admin, self.address.group(group), partitions)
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
        return tuning.to_messages(records, self._bus.address.prefix)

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
        done = await admin.list_consumer_group_offsets(group, partitions=partitions)
        return {partition: done[partition].offset for partition in partitions}
    except (KeyError, AttributeError) as error:
        raise GroupCoordinatorNotAvailableError(
            f"the coordinator of {group} is not ready"
        ) from error


async def _offsets_at(consumer: Any, partitions: list[Any], posix_s: float) -> dict[Any, int]:
    ends = await consumer.end_offsets(partitions)
    found = await consumer.offsets_for_times(dict.fromkeys(partitions, max(0, int(posix_s * 1000))))
    return dict(ends) | {partition: at.offset for partition, at in found.items() if at}


async def _is_behind(consumer: Any, ends: dict[Any, int]) -> bool:
    return any([await consumer.position(partition) < end for partition, end in ends.items()])
