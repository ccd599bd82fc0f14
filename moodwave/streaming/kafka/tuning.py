"""How both Kafka clients size, place and fetch records."""

import time
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from aiokafka.partitioner import murmur2

from moodwave.events.chunks import MAX_MESSAGE_BYTES
from moodwave.streaming.message import Message

MAX_RECORD_BYTES = 4 * MAX_MESSAGE_BYTES + 2**20
"""One-byte samples become four-byte floats on the bus."""
BATCH_BYTES = 256 * 1024
"""Also the size of a fetch, since a worker that is behind holds one for every partition."""
SESSION_TIMEOUT_S = 6
HEARTBEAT_S = 1
REQUEST_TIMEOUT_S = 15

_IDLE_AFTER_S = 3.0
_IDLE_WAIT_MS = 500


def group_id(group: str) -> str:
    return f"moodwave.{group}"


def partition_for(key: bytes | None, partitions: Sequence[int], _available: Sequence[int]) -> int:
    """The Java client's choice, so that producers in any language agree with ours."""
    return partitions[_hash(key or b"") % len(partitions)]


@lru_cache(maxsize=65536)
def _hash(key: bytes) -> int:
    return int(murmur2(key)) & 0x7FFFFFFF


def to_messages(records: Mapping[Any, Sequence[Any]], prefix: str) -> list[Message]:
    """A fetch as messages: each partition in order, topics interleaved by time."""
    timed = []
    for partition in records.values():
        latest = 0
        for record in partition:
            latest = max(latest, record.timestamp)
            key, payload = (record.key or b"").decode(errors="replace"), record.value or b""
            place = record.partition, latest / 1000, record.offset
            timed.append(Message(record.topic.removeprefix(prefix), key, payload, *place))
    return sorted(timed, key=lambda message: message.published_at)


class FetchPacer:
    """Lets the broker gather batches while records flow, and long-polls when they do not.

    Left alone, aiokafka makes a round trip for nearly every record, and a partition that has just
    been read waits out the long poll of the idle ones. Neither it nor Faust has a setting that
    can change while running, hence the private attributes; pyproject.toml pins both.
    """

    def __init__(self, gather_s: float) -> None:
        self._gather_ms = int(gather_s * 1000)
        self._busy_until = 0.0

    def after_fetch(self, consumer: Any, got_records: bool) -> None:
        if got_records:
            self._busy_until = time.monotonic() + _IDLE_AFTER_S
        busy = time.monotonic() < self._busy_until
        consumer._fetcher._fetch_min_bytes = 2 * BATCH_BYTES if busy else 1
        consumer._fetcher._fetch_max_wait_ms = self._gather_ms if busy else _IDLE_WAIT_MS
