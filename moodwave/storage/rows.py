"""The few hash operations that tables need, in Redis and in memory."""

import re
import threading
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

_SWAP = """
local lost = {}
for at = 1, #ARGV, 3 do
  if (redis.call('HGET', KEYS[1], ARGV[at]) or '') == ARGV[at + 1]
  then redis.call('HSET', KEYS[1], ARGV[at], ARGV[at + 2])
  else lost[#lost + 1] = ARGV[at] end
end
return lost
"""

Swaps = Mapping[str, tuple[bytes | None, bytes]]
"""For each field, the value that it must still have and the value to give it."""


class Rows(Protocol):
    def get(self, name: str, fields: Sequence[str]) -> list[bytes | None]: ...
    def get_across(self, names: Sequence[str], field: str) -> list[bytes | None]: ...
    def get_all(self, name: str) -> dict[str, bytes]: ...
    def fields(self, name: str) -> list[str]: ...
    def names(self, prefix: str) -> list[str]: ...
    def put(self, name: str, values: Mapping[str, bytes], keep_s: int | None) -> None: ...
    def swap(self, name: str, swaps: Swaps) -> list[str]:
        """Return the fields that someone else changed first. Those are left as they are."""

    def delete(self, name: str, fields: Sequence[str]) -> None: ...
    def drop(self, name: str) -> None: ...


class RedisRows:
    def __init__(self, redis: Any) -> None:
        self._redis = redis
        self._swap = redis.register_script(_SWAP)

    def get(self, name: str, fields: Sequence[str]) -> list[bytes | None]:
        return list(self._redis.hmget(name, fields))

    def get_across(self, names: Sequence[str], field: str) -> list[bytes | None]:
        pipeline = self._redis.pipeline(transaction=False)
        for name in names:
            pipeline.hget(name, field)
        return list(pipeline.execute())

    def get_all(self, name: str) -> dict[str, bytes]:
        return {field.decode(): value for field, value in self._redis.hgetall(name).items()}

    def fields(self, name: str) -> list[str]:
        return [field.decode() for field in self._redis.hkeys(name)]

    def names(self, prefix: str) -> list[str]:
        pattern = re.sub(r"([*?\[\]\\])", r"\\\1", prefix) + "*"
        return list({name.decode() for name in self._redis.scan_iter(pattern, count=5000)})

    def put(self, name: str, values: Mapping[str, bytes], keep_s: int | None) -> None:
        if keep_s is None:
            self._redis.hset(name, mapping=values)
        else:
            self._redis.pipeline().hset(name, mapping=values).expire(name, keep_s).execute()

    def swap(self, name: str, swaps: Swaps) -> list[str]:
        args = [each for field, (old, new) in swaps.items() for each in (field, old or b"", new)]
        return [field.decode() for field in self._swap(keys=[name], args=args)]

    def delete(self, name: str, fields: Sequence[str]) -> None:
        self._redis.hdel(name, *fields)

    def drop(self, name: str) -> None:
        self._redis.delete(name)


class MemoryRows:
    """For runs that end with the process, so nothing needs to expire."""

    def __init__(self) -> None:
        self._hashes: dict[str, dict[str, bytes]] = {}
        self._swapping = threading.Lock()

    def get(self, name: str, fields: Sequence[str]) -> list[bytes | None]:
        values = self._hashes.get(name, {})
        return [values.get(field) for field in fields]

    def get_across(self, names: Sequence[str], field: str) -> list[bytes | None]:
        return [self._hashes.get(name, {}).get(field) for name in names]

    def get_all(self, name: str) -> dict[str, bytes]:
        return dict(self._hashes.get(name, {}))

    def fields(self, name: str) -> list[str]:
        return list(self._hashes.get(name, {}))

    def names(self, prefix: str) -> list[str]:
        return [name for name, rows in self._hashes.items() if rows and name.startswith(prefix)]

    def put(self, name: str, values: Mapping[str, bytes], keep_s: int | None) -> None:
        self._hashes.setdefault(name, {}).update(values)

    def swap(self, name: str, swaps: Swaps) -> list[str]:
        with self._swapping:
            found = self._hashes.get(name, {})
            won = {field: new for field, (old, new) in swaps.items() if found.get(field) == old}
            self.put(name, won, None)
            return [field for field in swaps if field not in won]

    def delete(self, name: str, fields: Sequence[str]) -> None:
        for field in fields:
            self._hashes.get(name, {}).pop(field, None)

    def drop(self, name: str) -> None:
        self._hashes.pop(name, None)
