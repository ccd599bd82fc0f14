"""Stage state in Redis, fenced so that a worker that lost its partition cannot write."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import msgspec

from moodwave.storage.store import StoredFormatError
from moodwave.streaming.states import STATE_FORMAT, StoredState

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
_TIMERS_PER_TURN = 200
_states = msgspec.msgpack.Decoder(StoredState)


class FencedError(ConnectionError):
    """Another worker has taken over this one's partitions."""


class RedisStates:
    def __init__(self, redis: Any, stage: str) -> None:
        self._redis = redis
        self._stage = stage
        self._save = redis.register_script(_SAVE)
        self._tokens: dict[int, int] = {}

    def claim(self, partitions: Iterable[int]) -> None:
        """Become the only writer of these partitions' state, and give up any others."""
        fences = FENCES_PREFIX + self._stage
        self._tokens = {each: self._redis.hincrby(fences, str(each), 1) for each in partitions}

    def load(self, keys: Sequence[str]) -> list[StoredState | None]:
        stored = self._redis.mget([self._state_key(key) for key in keys])
        return [None if each is None else _read(each) for each in stored]

    def save(self, states: Mapping[str, StoredState]) -> None:
        if not states:
            return
        keys = [FENCES_PREFIX + self._stage]
        args: list[object] = [
            len(self._tokens),
            *(n for pair in self._tokens.items() for n in pair),
        ]
        for key, slot in states.items():
            keys += (self._state_key(key), self._timers_key(slot.partition))
            stored = msgspec.msgpack.encode(slot) if slot.state else b""
            args += (key, stored, slot.keep_s or "", slot.wake_at or "")
        if not self._save(keys=keys, args=args):
            raise FencedError(f"another {self._stage} worker has taken over; this one must stop")

    def due(self, now: float) -> dict[str, int]:
        pipeline = self._redis.pipeline(transaction=False)
        for partition in self._tokens:
            pipeline.zrangebyscore(self._timers_key(partition), "-inf", now, 0, _TIMERS_PER_TURN)
        found = zip(self._tokens, pipeline.execute(), strict=True)
        return {key.decode(): partition for partition, keys in found for key in keys}

    def _state_key(self, key: str) -> str:
        return f"{STATE_PREFIX}{self._stage}:{key}"

    def _timers_key(self, partition: int) -> str:
        return f"{TIMERS_PREFIX}{self._stage}:{partition}"


def erase_state(redis: Any, unwanted: Callable[[StoredState], bool]) -> int:
    """Delete the states that `unwanted` picks, with their timers, and count them.

    Call it after `Registry.withdraw`, which stops the workers from writing such state again.
    """
    erased = 0
    names = redis.scan_iter(STATE_PREFIX + "*", count=1000)
    while page := list(islice(names, 200)):
        for name, stored in zip(page, redis.mget(page), strict=True):
            if stored is not None and unwanted(slot := _read(stored)):
                stage, _, key = name.decode().removeprefix(STATE_PREFIX).partition(":")
                redis.zrem(f"{TIMERS_PREFIX}{stage}:{slot.partition}", key)
                erased += redis.delete(name)
    return erased


def _read(stored: bytes) -> StoredState:
    slot = _states.decode(stored)
    if slot.format > STATE_FORMAT:
        raise StoredFormatError("stage state was written by a later release: run that one")
    return slot
