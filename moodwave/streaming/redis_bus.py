"""The embedded bus: one Redis stream per topic, with each reader's position kept beside it."""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from redis import RedisError, ResponseError

from moodwave.storage.redis_keys import own_key
from moodwave.streaming.bus import BusError, Subscription
from moodwave.streaming.message import Message
from moodwave.streaming.unconfirmed import EntryId, Unconfirmed

STREAM_PREFIX = "mw:bus:"
POSITIONS_PREFIX = "mw:positions:"

KEPT_BEHIND_READERS_S = 10
NEWEST_KEPT = {"dead-letter": 500, "fusion": 500}
"""Outside programs may look back at these, so this many stay for up to the retention."""
_COPY_PREFIX = "mw:rewriting:"
_PAGE = 200

_PUBLISH = """
local ids = {}
for n, stream in ipairs(KEYS) do
  ids[n] = redis.call('XADD', stream, '*', 'k', ARGV[2 * n - 1], 'v', ARGV[2 * n])
end
return ids
"""

_SWAP_IN = """
if redis.call('EXISTS', KEYS[1]) == 0 then return redis.call('DEL', KEYS[2]) end
for _, entry in ipairs(redis.call('XRANGE', KEYS[1], '(' .. ARGV[1], '+')) do
  redis.call('XADD', KEYS[2], entry[1], unpack(entry[2]))
end
if redis.call('EXISTS', KEYS[2]) == 0 then
  redis.call('XADD', KEYS[2], 'MAXLEN', 0, '0-1', 'k', '')
end
local found, info = redis.call('XINFO', 'STREAM', KEYS[1]), {}
for at = 1, #found, 2 do info[found[at]] = found[at + 1] end
redis.call('XSETID', KEYS[2], info['last-generated-id'], 'ENTRIESADDED', info['entries-added'])
redis.call('RENAME', KEYS[2], KEYS[1])
"""

_Position = tuple[bytes, int]
"""The id of the last entry read, and how many entries the stream had taken up to it."""


class RedisBus:
    def __init__(self, redis: Any, retention_s: int) -> None:
        self.redis = redis
        self._streams = own_key(redis, STREAM_PREFIX)
        self._positions = own_key(redis, POSITIONS_PREFIX)
        self._retention_s = retention_s
        self._publish = redis.register_script(_PUBLISH)
        self.unconfirmed: Unconfirmed | None = None
        """Given one, it is handed a copy of all that is published."""

    def prepare(self, topics: Iterable[str]) -> None:
        """A stream comes into being with its first entry."""

    def reconfigure(self, topics: Iterable[str]) -> list[str]:
        return []

    def publish(self, messages: Sequence[Message]) -> None:
        """As one command, so that a waiting reader wakes once, to the whole batch."""
        if not messages:
            return
        streams = [self._streams + message.topic for message in messages]
        fields = [part for message in messages for part in (message.key, message.payload)]
        try:
            ids = self._publish(keys=streams, args=fields)
        except RedisError as error:
            raise BusError(f"Redis did not take the messages: {error}") from error
        if self.unconfirmed:
            self.unconfirmed.add([_order(entry_id) for entry_id in ids], messages)

    def subscribe(self, group: str, topics: Sequence[str], gather_s: float = 0.05) -> Subscription:
        positions = {}
        for topic in topics:
            added, length, _ = self._extent(topic)
            self.redis.hsetnx(self._positions + topic, group, f"0-0 {added - length}")
            last_read, count = _parse(self.redis.hget(self._positions + topic, group))
            recounted = count > added  # it was committed to a Redis that had just been emptied
            positions[topic] = last_read, added - length if recounted else count
        return _Reader(self.redis, positions, group, gather_s)

    def tail(self, topics: Sequence[str]) -> Subscription:
        return _Reader(self.redis, {t: (self._extent(t)[2], 0) for t in topics}, None, 0.05)

    def history(self, topic: str) -> Iterator[Message]:
        pages = self._pages(topic, self._extent(topic)[2])
        return (_message(topic, *entry) for page in pages for entry in page)

    def unread(self, group: str, topics: Sequence[str]) -> Iterator[Message]:
        for topic, read in self.positions(group, topics).items():
            for page in self._pages(topic, self._extent(topic)[2], b"(%d-%d" % (read or (0, 0))):
                yield from (_message(topic, *entry) for entry in page)

    def delete(self, topic: str, unwanted: Callable[[Message], bool]) -> int:
        """Take messages off a topic, and count them. One caller at a time.

        Redis only marks a deleted or trimmed entry, and keeps its bytes while a neighbour lives. So
        the rest are copied under the same ids to a new stream, which takes the old one's place.
        """
        stream, copy, end = (
            self._streams + topic,
            own_key(self.redis, _COPY_PREFIX + topic),
            self._extent(topic)[2],
        )
        self.redis.delete(copy)
        deleted = 0
        for page in self._pages(topic, end):
            pipeline = self.redis.pipeline(transaction=False)
            for entry_id, fields in page:
                if unwanted(_message(topic, entry_id, fields)):
                    deleted += 1
                else:
                    pipeline.xadd(copy, fields, id=entry_id)
            pipeline.execute()
        self.redis.eval(_SWAP_IN, 2, stream, copy, end)
        return deleted

    def seek(self, group: str, topics: Sequence[str], to_s: float | None) -> None:
        if to_s is not None:
            raise BusError("the embedded bus keeps no past to go back to")
        for topic in topics:
            added, _, last = self._extent(topic)
            self.redis.hset(self._positions + topic, group, b"%b %d" % (last, added))

    def positions(self, group: str, topics: Sequence[str]) -> dict[str, EntryId | None]:
        """The last entry that a group has committed, or None if it has never read the topic."""
        stored = {topic: self.redis.hget(self._positions + topic, group) for topic in topics}
        return {topic: _order(_parse(at)[0]) if at else None for topic, at in stored.items()}

    def partition_of(self, topic: str, key: str) -> int:
        return 0

    def lag(self, group: str, topics: Sequence[str]) -> int:
        total = 0
        for topic in topics:
            stored = self.redis.hget(self._positions + topic, group)
            added, length, _ = self._extent(topic)
            last_read, count = _parse(stored or b"0-0 %d" % (added - length))
            if self.redis.xrange(self._streams + topic, b"(" + last_read, count=1):
                total += max(1, min(length, added - count))
        return total

    def trim(self, topics: Iterable[str], services: Collection[str] = ()) -> None:
        """Drop what every reader has committed. Only the archive calls this, and it is a reader.

        A reader that is not among the `services` may be gone, so it is waited for only as long as
        the retention.
        """
        now_ms = int(time.time() * 1000)
        retained = (now_ms - self._retention_s * 1000, 0)
        for topic in topics:
            limit = (now_ms - KEPT_BEHIND_READERS_S * 1000, 0)
            for group, stored in self.redis.hgetall(self._positions + topic).items():
                read = _order(_parse(stored)[0])
                limit = min(limit, read if group.decode() in services else max(read, retained))
            if topic in NEWEST_KEPT:
                limit = min(limit, max(retained, self._last_beyond_newest(topic, limit)))
            ms, sequence = limit
            self.redis.execute_command(
                "XTRIM", self._streams + topic, "MINID", f"{ms}-{sequence + 1}"
            )

    def close(self) -> None:
        self.redis.close()

    def _last_beyond_newest(self, topic: str, limit: tuple[int, int]) -> tuple[int, int]:
        excess = max(0, self._extent(topic)[1] - NEWEST_KEPT[topic])
        entries = chain.from_iterable(self._pages(topic, b"%d-%d" % limit))
        return max((_order(entry_id) for entry_id, _ in islice(entries, excess)), default=(0, 0))

    def _pages(
        self, topic: str, end: bytes, after: bytes = b"-"
    ) -> Iterator[list[tuple[bytes, dict[bytes, bytes]]]]:
        while entries := self.redis.xrange(self._streams + topic, after, end, count=_PAGE):
            yield entries
            after = b"(" + entries[-1][0]

    def _extent(self, topic: str) -> tuple[int, int, bytes]:
        """How many entries the stream has ever taken, how many it holds, and its last id."""
        try:
            info = self.redis.xinfo_stream(self._streams + topic)
        except ResponseError:
            return 0, 0, b"0-0"
        return info["entries-added"], info["length"], info["last-generated-id"]


class _Reader:
    def __init__(
        self, redis: Any, positions: dict[str, _Position], group: str | None, gather_s: float
    ) -> None:
        self._redis, self._streams = redis, own_key(redis, STREAM_PREFIX)
        self._positions = positions
        self._committed = dict(positions)
        self._group = group
        self._gather_s = gather_s
        self._next_read = 0.0

    def poll(self, timeout_s: float, limit: int = 1000) -> list[Message]:
        time.sleep(min(timeout_s, max(0.0, self._next_read - time.monotonic())))
        after = {self._streams + topic: last for topic, (last, _) in self._positions.items()}
        streams = self._redis.xread(after, count=limit, block=int(timeout_s * 1000) or None)
        entries = [
            (name.decode().removeprefix(self._streams), entry_id, fields)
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
                name = own_key(self._redis, POSITIONS_PREFIX + topic)
                pipeline.hset(name, self._group, b"%b %d" % position)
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
