"""The embedded bus: one Redis stream per topic, with each reader's position kept beside it."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from redis import RedisError, ResponseError

from moodwave.streaming.bus import BusError, Subscription
from moodwave.streaming.message import Message

STREAM_PREFIX = "mw:bus:"
POSITIONS_PREFIX = "mw:positions:"

KEPT_BEHIND_READERS_S = 10
KEPT_FOR_RETENTION = frozenset({"dead-letter", "fusion"})
"""People and outside programs read these at their own pace, so they are not trimmed early."""

_PUBLISH = """
for n, stream in ipairs(KEYS) do
  redis.call('XADD', stream, '*', 'k', ARGV[2 * n - 1], 'v', ARGV[2 * n])
end
"""

_Position = tuple[bytes, int]
"""The id of the last entry read, and how many entries the stream had taken up to it."""


class RedisBus:
    def __init__(self, redis: Any, retention_s: int) -> None:
        self._redis = redis
        self._retention_s = retention_s
        self._publish = redis.register_script(_PUBLISH)

    def prepare(self, topics: Iterable[str]) -> None:
        """A stream comes into being with its first entry."""

    def publish(self, messages: Sequence[Message]) -> None:
        """As one command, so that a waiting reader wakes once, to the whole batch."""
        if not messages:
            return
        streams = [STREAM_PREFIX + message.topic for message in messages]
        fields = [each for message in messages for each in (message.key, message.payload)]
        try:
            self._publish(keys=streams, args=fields)
        except RedisError as error:
            raise BusError(f"Redis did not take the messages: {error}") from error

    def subscribe(self, group: str, topics: Sequence[str], gather_s: float = 0.05) -> Subscription:
        positions = {}
        for topic in topics:
            added, length, _ = self._extent(topic)
            self._redis.hsetnx(POSITIONS_PREFIX + topic, group, f"0-0 {added - length}")
            positions[topic] = _parse(self._redis.hget(POSITIONS_PREFIX + topic, group))
        return _Reader(self._redis, positions, group, gather_s)

    def tail(self, topics: Sequence[str]) -> Subscription:
        return _Reader(self._redis, {t: (self._extent(t)[2], 0) for t in topics}, None, 0.05)

    def history(self, topic: str) -> Iterator[Message]:
        return (message for _, message in self._entries(topic))

    def delete(self, topic: str, unwanted: Callable[[Message], bool]) -> int:
        """Take messages off a topic, and count them."""
        ids = [entry_id for entry_id, message in self._entries(topic) if unwanted(message)]
        return int(self._redis.xdel(STREAM_PREFIX + topic, *ids)) if ids else 0

    def lag(self, group: str, topics: Sequence[str]) -> int:
        total = 0
        for topic in topics:
            stored = self._redis.hget(POSITIONS_PREFIX + topic, group)
            added, length, _ = self._extent(topic)
            last_read, count = _parse(stored or b"0-0 %d" % (added - length))
            if self._redis.xrange(STREAM_PREFIX + topic, b"(" + last_read, count=1):
                total += max(1, min(length, added - count))
        return total

    def trim(self, topics: Iterable[str]) -> None:
        """Drop what every reader has committed. Only the archive calls this, and it is a reader."""
        for topic in topics:
            positions = self._redis.hgetall(POSITIONS_PREFIX + topic)
            keep_s = self._retention_s if topic in KEPT_FOR_RETENTION else KEPT_BEHIND_READERS_S
            read = (_order(_parse(each)[0]) for each in positions.values())
            ms, sequence = min([*read, (int((time.time() - keep_s) * 1000), 0)])
            self._redis.execute_command(
                "XTRIM", STREAM_PREFIX + topic, "MINID", f"{ms}-{sequence + 1}"
            )

    def close(self) -> None:
        self._redis.close()

    def _entries(self, topic: str) -> Iterator[tuple[bytes, Message]]:
        after, end = b"-", self._extent(topic)[2]
        while entries := self._redis.xrange(STREAM_PREFIX + topic, after, end, count=200):
            yield from ((entry[0], _message(topic, *entry)) for entry in entries)
            after = b"(" + entries[-1][0]

    def _extent(self, topic: str) -> tuple[int, int, bytes]:
        """How many entries the stream has ever taken, how many it holds, and its last id."""
        try:
            info = self._redis.xinfo_stream(STREAM_PREFIX + topic)
        except ResponseError:
            return 0, 0, b"0-0"
        return info["entries-added"], info["length"], info["last-generated-id"]


class _Reader:
    def __init__(
        self, redis: Any, positions: dict[str, _Position], group: str | None, gather_s: float
    ) -> None:
        self._redis = redis
        self._positions = positions
        self._committed = dict(positions)
        self._group = group
        self._gather_s = gather_s
        self._next_read = 0.0

    def poll(self, timeout_s: float, limit: int = 1000) -> list[Message]:
        time.sleep(min(timeout_s, max(0.0, self._next_read - time.monotonic())))
        after = {STREAM_PREFIX + topic: last for topic, (last, _) in self._positions.items()}
        streams = self._redis.xread(after, count=limit, block=int(timeout_s * 1000) or None)
        entries = [
            (name.decode().removeprefix(STREAM_PREFIX), entry_id, fields)
            for name, found in streams
            for entry_id, fields in found
        ]
        if len(streams) > 1:
            entries.sort(key=lambda entry: _order(entry[1]))
        behind = any(len(found) == limit for _, found in streams)
        self._next_read = time.monotonic() + (0 if behind else self._gather_s)
        for topic, entry_id, _ in entries:
            self._positions[topic] = (entry_id, self._positions[topic][1] + 1)
        return [_message(*entry) for entry in entries]

    def commit(self) -> None:
        if self._group is None:
            return
        pipeline = self._redis.pipeline()
        for topic, position in self._positions.items():
            if position != self._committed[topic]:
                pipeline.hset(POSITIONS_PREFIX + topic, self._group, b"%b %d" % position)
        pipeline.execute()
        self._committed = dict(self._positions)

    def close(self) -> None:
        """The connection belongs to the bus."""


def _parse(stored: bytes) -> _Position:
    entry_id, count = stored.split()
    return entry_id, int(count)


def _order(entry_id: bytes) -> tuple[int, int]:
    ms, sequence = entry_id.split(b"-")
    return int(ms), int(sequence)


def _message(topic: str, entry_id: bytes, fields: dict[bytes, bytes]) -> Message:
    key = fields.get(b"k", b"").decode(errors="replace")
    return Message(topic, key, fields.get(b"v", b""), 0, _order(entry_id)[0] / 1000)
