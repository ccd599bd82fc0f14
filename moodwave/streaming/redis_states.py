"""Stage state in Redis, fenced so that a worker that lost its partition cannot write."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice, takewhile
from typing import Any

import msgspec

from moodwave.storage.database import batches
from moodwave.storage.generation import generation_in
from moodwave.storage.redis_keys import own_key
from moodwave.storage.store import Store
from moodwave.streaming.resting_states import RestingStates
from moodwave.streaming.states import StoredState, read_state

RESTING_AFTER_S = 90.0
COPIED_AFTER_S = 180.0
"""A state that never rests is copied to SQL this often, which bounds the work of a recovery."""
STATE_PREFIX = "mw:state:"
TIMERS_PREFIX = "mw:timers:"
FENCES_PREFIX = "mw:fences:"

_SAVE = """
local owned = tonumber(ARGV[1])
for i = 2, 2 * owned, 2 do
  if redis.call('HGET', KEYS[1], ARGV[i]) ~= ARGV[i + 1] then return 0 end
end
local at = 2 * owned + 2
for k = 2, #KEYS, 2 do
  local name, slot, keep, wake = ARGV[at], ARGV[at + 1], ARGV[at + 2], ARGV[at + 3]
  if slot == '' then redis.call('DEL', KEYS[k])
  elseif keep == '' then redis.call('SET', KEYS[k], slot)
  else redis.call('SET', KEYS[k], slot, 'EX', keep) end
  if wake == '' then redis.call('ZREM', KEYS[k + 1], name)
  else redis.call('ZADD', KEYS[k + 1], wake, name) end
  at = at + 4
end
return 1
"""
_TIMERS_AT_ONCE = _RESTED_AT_ONCE = 200


class FencedError(ConnectionError):
    def __init__(self, stage: str) -> None:
        super().__init__(f"another {stage} worker has taken over, or Redis has lost its data")


class RedisStates:
    def __init__(
        self, redis: Any, stage: str, store: Store, generation: bytes | None = None
    ) -> None:
        self._redis, self._stage, self._generation = redis, stage, generation
        self._fences = own_key(redis, FENCES_PREFIX + stage)
        self._resting = RestingStates(store, stage)
        self._save = redis.register_script(_SAVE)
        self._tokens: dict[int, int] = {}
        self._saved_at: dict[str, float] = {}
        """For each state that is in Redis, oldest first."""
        self._uncopied_since: dict[str, float] = {}
        """For each that is newer than its copy in SQL, oldest first."""

    def claim(self, partitions: Iterable[int]) -> None:
        """Become the only writer of these partitions' state, and give up any others."""
        prefix = self._state_key("")
        self._tokens = {
            number: self._redis.hincrby(self._fences, str(number), 1) for number in partitions
        }
        if self._generation and generation_in(self._redis) != self._generation:
            raise FencedError(self._stage)
        for partition in self._tokens:
            if timers := self._resting.timers(partition):
                self._redis.zadd(self._timers_key(partition), timers, nx=True)
        names = self._redis.scan_iter(prefix + "*", count=5000)
        self._saved_at = dict.fromkeys((n.decode().removeprefix(prefix) for n in names), 0.0)
        self._uncopied_since = dict(self._saved_at)

    def load(self, keys: Sequence[str]) -> list[StoredState | None]:
        found = self._in_redis(keys)
        found |= self._resting.load([key for key in keys if key not in found])
        return [found.get(key) for key in keys]

    def save(self, states: Mapping[str, StoredState]) -> None:
        now = time.time()
        for key, stored in states.items():
            stored.saved_at = max(now, stored.saved_at + 0.001)
            self._saved_at.pop(key, None)
            self._saved_at[key] = now
            self._uncopied_since.setdefault(key, now)
        self._write(states, keep=True)
        self._resting.delete([key for key, stored in states.items() if not stored.state])

    def rest(self, idle_s: float = RESTING_AFTER_S) -> bool:
        """Move some of the states that have been idle so long to SQL. False if there were none.

        Busy states whose copies are due are written along with them.
        """
        now = time.time()
        idle = _oldest(self._saved_at, now - idle_s)
        keys = list({*idle, *_oldest(self._uncopied_since, now - COPIED_AFTER_S)})
        if keys:
            found = self._in_redis(keys).items()
            ours = {key: stored for key, stored in found if stored.partition in self._tokens}
            for stored in ours.values():
                stored.saved_at = stored.saved_at or now
            self._resting.save(ours)
            self._write({key: ours[key] for key in idle if key in ours}, keep=False)
            for key in keys:
                self._uncopied_since.pop(key, None)
            for key in idle:
                del self._saved_at[key]
        return bool(idle)

    def due(self, now: float) -> dict[str, int]:
        pipeline = self._redis.pipeline(transaction=False)
        for partition in self._tokens:
            pipeline.zrangebyscore(self._timers_key(partition), "-inf", now, 0, _TIMERS_AT_ONCE)
        found = zip(self._tokens, pipeline.execute(), strict=True)
        return {key.decode(): partition for partition, keys in found for key in keys}

    def _in_redis(self, keys: Sequence[str]) -> dict[str, StoredState]:
        """A Redis that has lost the fences has lost the states too: that is no fresh start."""
        pipeline = self._redis.pipeline().hgetall(self._fences)
        fences, found = pipeline.mget([self._state_key(key) for key in keys]).execute()
        if any(
            fences.get(b"%d" % number) != b"%d" % token for number, token in self._tokens.items()
        ):
            raise FencedError(self._stage)
        return {key: read_state(body) for key, body in zip(keys, found, strict=True) if body}

    def _write(self, states: Mapping[str, StoredState], keep: bool) -> None:
        """Set each state's timer, and either store the state or remove it."""
        if not states:
            return
        keys = [self._fences]
        args: list[object] = [
            len(self._tokens),
            *(n for pair in self._tokens.items() for n in pair),
        ]
        for key, stored in states.items():
            keys += (self._state_key(key), self._timers_key(stored.partition))
            body = msgspec.msgpack.encode(stored) if keep and stored.state else b""
            args += (key, body, stored.keep_s or "", stored.wake_at or "")
        if not self._save(keys=keys, args=args):
            raise FencedError(self._stage)

    def _state_key(self, key: str) -> str:
        return own_key(self._redis, f"{STATE_PREFIX}{self._stage}:{key}")

    def _timers_key(self, partition: int) -> str:
        return own_key(self._redis, f"{TIMERS_PREFIX}{self._stage}:{partition}")


def _oldest(times: Mapping[str, float], until: float) -> list[str]:
    return list(islice(takewhile(lambda key: times[key] <= until, times), _RESTED_AT_ONCE))


def erase_state(redis: Any, unwanted: Callable[[StoredState], bool]) -> int:
    """Delete the states that `unwanted` picks, with their timers, and count them.

    Call it after `Registry.withdraw`, which stops the workers from writing such state again.
    """
    erased, prefix = 0, own_key(redis, STATE_PREFIX)
    names = redis.scan_iter(prefix + "*", count=1000)
    for page in batches(names, 200):
        for name, body in zip(page, redis.mget(page), strict=True):
            if body is not None and unwanted(stored := read_state(body)):
                stage, _, key = name.decode().removeprefix(prefix).partition(":")
                redis.zrem(own_key(redis, f"{TIMERS_PREFIX}{stage}:{stored.partition}"), key)
                erased += redis.delete(name)
    return erased
