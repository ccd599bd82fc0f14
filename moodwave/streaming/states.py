"""Where a stage's state rests between batches, with what the worker must remember about it."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from hashlib import blake2b
from typing import Protocol

import msgspec
from msgspec import Struct, field

from moodwave.errors import StoredFormatError
from moodwave.events.attribution import usual_attribution
from moodwave.streaming.message import Message

STATE_FORMAT = 1

_GENERATION_S = 60.0
_FEWEST_IDS = 64
_MOST_IDS = 16384
_MARK_BYTES = 8


class RecentIds(Struct, array_like=True):
    """Recent event ids from one topic, in two generations of short hashes.

    An id is remembered for at least 64 further events and, up to 16,384 of them, for a minute.
    That outlasts what a restarted producer repeats: its work since its last checkpoint.
    """

    since: float = 0.0
    newer: bytes = b""
    older: bytes = b""

    def __contains__(self, mark: bytes) -> bool:
        return mark in self.newer or mark in self.older

    def add(self, marks: Sequence[bytes], now: float) -> None:
        count = len(self.newer) // _MARK_BYTES
        if count >= _MOST_IDS or (count >= _FEWEST_IDS and now - self.since >= _GENERATION_S):
            self.older, self.newer = self.newer, b""
        if not self.newer:
            self.since = now
        self.newer += b"".join(marks)


def mark_of(event_id: str) -> bytes:
    return blake2b(event_id.encode(), digest_size=_MARK_BYTES).digest()


class StoredState(Struct):
    """One state, encoded. An empty `state` is one that no event has changed yet."""

    format: int = STATE_FORMAT
    version: int = 1
    state: bytes = b""
    partition: int = 0
    seen: dict[str, RecentIds] = field(default_factory=dict)
    participants: set[str] = field(default_factory=set)
    """Everyone whose data has passed through this state, for erasure."""
    unowned: set[tuple[str, str]] = field(default_factory=set)
    """The same for recordings, by device and name, whose wearer was not known."""
    attribution_id: str = ""
    """Of the one recording that this state is about, if its events spell it out."""
    wake_at: float | None = None
    keep_s: int | None = None
    saved_at: float = 0.0
    """Rises with every save, even if the next worker's clock is behind."""
    read_up_to: dict[str, tuple[int, float]] = field(default_factory=dict)
    """For each topic on Kafka, the offset of the latest message and when it was published."""

    def has_read(self, message: Message) -> bool:
        """Exact however far a group is rewound. The time tells a topic that began anew."""
        offset, published_at = self.read_up_to.get(message.topic, (-1, 0.0))
        if message.offset is None or message.partition != self.partition:
            return False
        return message.offset <= offset and message.published_at <= published_at

    @property
    def owners(self) -> set[str]:
        """The participants and attributions with whom this state is erased."""
        unowned = (self.attribution_id or usual_attribution(*name) for name in self.unowned)
        return {*self.participants, *unowned}

    @property
    def expires_at(self) -> datetime | None:
        return (
            None
            if self.keep_s is None
            else datetime.fromtimestamp(self.saved_at + self.keep_s, UTC)
        )


_decoder = msgspec.msgpack.Decoder(StoredState)


def read_state(encoded: bytes) -> StoredState:
    stored = _decoder.decode(encoded)
    if stored.format > STATE_FORMAT:
        raise StoredFormatError("stage state was written by a later release: run that one")
    return stored


class StateStore(Protocol):
    """The states of one stage."""

    def load(self, keys: Sequence[str]) -> list[StoredState | None]: ...

    def save(self, states: Mapping[str, StoredState]) -> None:
        """Write all or nothing. One whose `state` is empty is deleted."""

    def due(self, now: float) -> dict[str, int]:
        """Keys of saved states whose time to wake has come, each with its partition."""


class MemoryStates:
    def __init__(self) -> None:
        self._states: dict[str, StoredState] = {}

    def load(self, keys: Sequence[str]) -> list[StoredState | None]:
        return [self._states.get(key) for key in keys]

    def save(self, states: Mapping[str, StoredState]) -> None:
        self._states.update(states)

    def due(self, now: float) -> dict[str, int]:
        return {k: 0 for k, s in self._states.items() if s.wake_at is not None and s.wake_at <= now}
