"""Runs one stage over batches of messages. All three runners share this, so they agree."""

import logging
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec
from msgspec import UNSET
from redis import RedisError

from moodwave.errors import MoodwaveError, StoredFormatError
from moodwave.events import Event, RefusedError, arrays, derive_id, encode
from moodwave.events.attribution import attribution_of, recording_of
from moodwave.events.codec import Reader
from moodwave.events.corrections import Correction
from moodwave.storage.exclusions import Exclusions
from moodwave.storage.store import upgrade
from moodwave.streaming.message import Message, refusal_of
from moodwave.streaming.stage import Stage, Stateless, Work
from moodwave.streaming.states import RecentIds, StateStore, StoredState, mark_of

S = TypeVar("S")
log = logging.getLogger(__name__)

NOT_THE_EVENTS_FAULT = (OSError, RedisError, MemoryError, StoredFormatError)


class _Input(NamedTuple):
    event: Event
    message: Message
    mark: bytes


class Worker(Generic[S]):
    """Drops repeats, keeps state, and turns an event that fails into a dead letter.

    A runner calls `process`, publishes the results and waits for the bus, calls `checkpoint`, and
    only then commits its position.
    """

    def __init__(self, stage: Stage[S], state_store: StateStore) -> None:
        self.stage = stage
        self._state_store = state_store
        self._reader = Reader(stage.inputs)
        self._states = msgspec.msgpack.Decoder(stage.state_type, dec_hook=arrays.unpack)
        self._open: dict[str, StoredState] = {}

    @property
    def unsaved(self) -> bool:
        """Whether any state has been opened since the last checkpoint."""
        return bool(self._open)

    def process(self, messages: Sequence[Message], now: datetime) -> list[Event]:
        """The results of a batch, dead letters included."""
        results: list[Event] = []
        inputs = []
        for message in messages:
            try:
                event = self._reader.read(message.payload)
            except RefusedError as error:
                results.append(self._refuse(message, error, Event(time=now)))
                continue
            if event is not None:
                inputs.append((event, message))
        registry = self.stage.context.registry
        if any(event.attribution_id or isinstance(event, Correction) for event, _ in inputs):
            registry.refresh()  # these can come of a change that was made just now
        excluded = Exclusions(registry)
        inputs = [pair for pair in inputs if self.stage._accepts(pair[0], excluded)]
        stateless = self.stage.state_type is Stateless
        results += self._handle(
            {"": [_Input(*pair, b"") for pair in inputs]} if stateless else self._fresh(inputs), now
        )
        excluded = Exclusions(registry)  # a withdrawal may have come during the batch
        return [result for result in results if result not in excluded]

    def wake(self, now: datetime) -> list[Event]:
        """The results of the timers that are due."""
        due = self._state_store.due(now.timestamp())
        self._load(list(due))
        for key, partition in due.items():
            self._open[key].partition = partition
        excluded = Exclusions(self.stage.context.registry)
        results: list[Event] = []
        for stored in self._open.values():
            if stored.wake_at is None or stored.wake_at > now.timestamp():
                continue
            try:
                state = self._state(stored)
                woken = list(self.stage.wake(state, now))
                _tell_apart(woken, stored.attribution_id)
                self._keep(stored, state, encode(state), woken, now)
            except NOT_THE_EVENTS_FAULT:
                raise
            except Exception:
                log.exception("a timer failed and was dropped")
                stored.wake_at = None
            else:
                results += (event for event in woken if event not in excluded)
        return results

    def checkpoint(self) -> None:
        """Make everything since the last checkpoint durable."""
        self.stage.flush()
        excluded = Exclusions(self.stage.context.registry)
        for key, stored in self._open.items():
            if excluded.covers(stored.owners):
                self._open[key] = StoredState(partition=stored.partition)
        self._state_store.save(self._open)
        self._open = {}

    def _load(self, keys: Sequence[str]) -> None:
        missing = [key for key in keys if key not in self._open]
        if missing:
            for key, stored in zip(missing, self._state_store.load(missing), strict=True):
                self._open[key] = stored or StoredState()

    def _fresh(self, inputs: list[tuple[Event, Message]]) -> dict[str, list[_Input]]:
        """The inputs that are not repeats, by state key, with those states opened."""
        by_key: dict[str, dict[bytes, _Input]] = {}
        spelt_out: dict[str, str] = {}
        for event, message in inputs:
            mark = mark_of(event.id or message.payload.hex())
            key = self.stage.state_key(event)
            if event.attribution_id and key != event.key:
                key = f"{key}#{event.attribution_id}"
                spelt_out[key] = event.attribution_id
            of_key = by_key.setdefault(key, {})
            of_key.setdefault(mark, _Input(event, message, mark))
        self._load(list(by_key))
        fresh: dict[str, list[_Input]] = {}
        for key, given in by_key.items():
            stored = self._open[key]
            stored.attribution_id = spelt_out.get(key, "")
            for entry in given.values():
                if stored.has_read(entry.message):
                    continue
                stored.partition = entry.message.partition
                if entry.mark not in stored.seen.get(entry.message.topic, ()):
                    fresh.setdefault(key, []).append(entry)
        return fresh

    def _handle(self, batch: dict[str, list[_Input]], now: datetime) -> list[Event]:
        """Try the whole batch; if it fails, halve it until the event at fault stands alone."""
        if not any(batch.values()):
            return []
        try:
            return self._attempt(batch, now)
        except NOT_THE_EVENTS_FAULT:
            raise
        except Exception as error:
            flat = [(key, entry) for key, inputs in batch.items() for entry in inputs]
            if len(flat) == 1:
                [(_, culprit)] = flat
                return [self._refuse(culprit.message, error, culprit.event)]
        results: list[Event] = []
        for half in (flat[: len(flat) // 2], flat[len(flat) // 2 :]):
            part: dict[str, list[_Input]] = {}
            for key, entry in half:
                part.setdefault(key, []).append(entry)
            results += self._handle(part, now)
        return results

    def _attempt(self, batch: dict[str, list[_Input]], now: datetime) -> list[Event]:
        if self.stage.state_type is Stateless:
            return self.stage.handle_batch(
                [Work(self.stage.state_type(), [i.event for i in batch[""]])]
            )[0]
        work = [Work(self._state(self._open[key]), [i.event for i in batch[key]]) for key in batch]
        outputs = self.stage.handle_batch(work)
        encoded = [encode(item.state) for item in work]
        for key, item, state, results in zip(batch, work, encoded, outputs, strict=True):
            stored = self._open[key]
            _tell_apart(results, stored.attribution_id)
            self._keep(stored, item.state, state, [*item.events, *results], now)
            for topic in {entry.message.topic for entry in batch[key]}:
                marks = [entry.mark for entry in batch[key] if entry.message.topic == topic]
                stored.seen.setdefault(topic, RecentIds()).add(marks, now.timestamp())
            for message in (entry.message for entry in batch[key]):
                if message.offset is not None:
                    stored.read_up_to[message.topic] = message.offset, message.published_at
            for result in results:
                result.received_at = result.received_at or item.events[0].received_at
        return [result for results in outputs for result in results]

    def _state(self, stored: StoredState) -> S:
        stage = self.stage
        if not stored.state:
            return stage.state_type()
        what = f"the state of {stage.name}"
        body = upgrade(what, stored.state, stored.version, stage.state_version, stage.migrations)
        return self._states.decode(body)

    def _keep(
        self, stored: StoredState, state: S, encoded: bytes, events: Sequence[Any], now: datetime
    ) -> None:
        wake_at = self.stage.wake_at(state, now)
        stored.wake_at = None if wake_at is None else wake_at.timestamp()
        stored.keep_s = self.stage.keep_s(state)
        stored.state, stored.version = encoded, self.stage.state_version
        for event in events:
            if event.participant:
                stored.participants.add(event.participant)
            elif event.device and (recording := recording_of(event)):
                stored.unowned.add((event.device, recording))

    def _refuse(self, message: Message, error: Exception, about: Event) -> Event:
        reason = str(error)
        if not isinstance(error, RefusedError | MoodwaveError):
            log.error("an event failed and went to dead-letter", exc_info=error)
            reason = f"{self.stage.name} failed with {type(error).__name__}: {error}"
        letter = refusal_of(self.stage.name, message.topic, message.payload, reason, about)
        letter.attribution_id = attribution_of(about) or UNSET
        return letter


def _tell_apart(results: Sequence[Event], attribution_id: str) -> None:
    """A stage derives ids from a recording's name, which two attributions can share."""
    for result in results:
        if (attribution := result.attribution_id or attribution_id) and recording_of(result):
            result.attribution_id, result.id = attribution, derive_id(result.id, attribution)


def utc_now() -> datetime:
    return datetime.now(UTC)
