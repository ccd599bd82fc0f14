"""Where the rows of a `Table` lie: in SQL or, for a live one, in a Redis hash for each group."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, Protocol

import msgspec
import sqlalchemy as sa

from moodwave.storage.database import Database, batches
from moodwave.storage.redis_keys import own_key
from moodwave.storage.schema import owner_columns, table_rows
from moodwave.storage.vault import Vault

LIVE_PREFIX = "mw:live:"
_SWAP = """
local lost = {}
for at = 1, #ARGV, 3 do
  if (redis.call('HGET', KEYS[1], ARGV[at]) or '') == ARGV[at + 1]
  then redis.call('HSET', KEYS[1], ARGV[at], ARGV[at + 2])
  else lost[#lost + 1] = ARGV[at] end
end
return lost
"""


class Encoded(NamedTuple):
    body: bytes
    owners: tuple[str, ...]


Swaps = Mapping[str, tuple[bytes | None, Encoded]]
"""For each key, the value that it must still have and the value to give it."""


class Rows(Protocol):
    def get(self, table: str, group: str, keys: Sequence[str] | None) -> dict[str, bytes]: ...
    def get_across(self, table: str, groups: Sequence[str], key: str) -> dict[str, bytes]: ...
    def keys(self, table: str, group: str) -> list[str]: ...
    def groups(self, table: str) -> list[str]: ...
    def put(
        self, table: str, group: str, rows: Mapping[str, Encoded], keep_s: int | None
    ) -> None: ...
    def swap(self, table: str, group: str, swaps: Swaps) -> list[str]:
        """Return the keys that someone else changed first. Those are left as they are."""

    def delete(self, table: str, group: str, keys: Sequence[str] | None) -> None: ...


_columns = table_rows.c
_IN_TABLE = (
    _columns.table == sa.bindparam("table"),
    _columns.expires_at.is_(None) | (_columns.expires_at > sa.bindparam("now")),
)
_GROUP = sa.select(_columns.key, _columns.sealed).where(
    *_IN_TABLE, _columns.group == sa.bindparam("group")
)
_SOME_KEYS = _GROUP.where(_columns.key.in_(sa.bindparam("names", expanding=True)))
_SOME_GROUPS = sa.select(_columns.group, _columns.sealed).where(
    *_IN_TABLE,
    _columns.key == sa.bindparam("key"),
    _columns.group.in_(sa.bindparam("names", expanding=True)),
)


class SqlRows:
    def __init__(self, database: Database, vault: Vault) -> None:
        self._database, self._vault = database, vault

    def get(self, table: str, group: str, keys: Sequence[str] | None) -> dict[str, bytes]:
        if keys is None:
            return self._opened(self._select(_GROUP, table=table, group=group))
        return self._among(_SOME_KEYS, keys, table=table, group=group)

    def get_across(self, table: str, groups: Sequence[str], key: str) -> dict[str, bytes]:
        return self._among(_SOME_GROUPS, groups, table=table, key=key)

    def keys(self, table: str, group: str) -> list[str]:
        query = _GROUP.with_only_columns(_columns.key)
        return [key for (key,) in self._select(query, table=table, group=group)]

    def groups(self, table: str) -> list[str]:
        query = sa.select(_columns.group).where(*_IN_TABLE).distinct()
        return [group for (group,) in self._select(query, table=table)]

    def put(self, table: str, group: str, rows: Mapping[str, Encoded], keep_s: int | None) -> None:
        now = datetime.now(UTC)
        expires_at = None if keep_s is None else now + timedelta(seconds=keep_s)
        place = {"table": table, "group": group, "expires_at": expires_at}
        values = [
            {**place, "key": key, **owner_columns(owners), "sealed": self._vault.seal(body, owners)}
            for key, (body, owners) in rows.items()
        ]
        with self._database.transaction(lock=None):
            if expires_at is not None:  # the rest of the group, unless that would change little
                soon = now + timedelta(seconds=0.9 * (keep_s or 0))
                due = _columns.expires_at.is_(None) | (
                    (_columns.expires_at > now) & ~_columns.expires_at.between(soon, expires_at)
                )
                others = table_rows.update().where(*_in_group(table, group), due)
                self._database.execute(others.values(expires_at=expires_at))
            self._database.put(table_rows, values)

    def swap(self, table: str, group: str, swaps: Swaps) -> list[str]:
        with self._database.transaction(lock=f"{table}/{group}"):
            found = self.get(table, group, list(swaps))
            won = {key: new for key, (old, new) in swaps.items() if found.get(key) == old}
            self.put(table, group, won, None)
        return [key for key in swaps if key not in won]

    def delete(self, table: str, group: str, keys: Sequence[str] | None) -> None:
        whole = table_rows.delete().where(*_in_group(table, group))
        if keys is None:
            self._database.execute(whole)
        for some in batches(keys or ()):
            self._database.execute(whole.where(_columns.key.in_(some)))

    def _select(self, query: sa.Executable, **values: Any) -> Sequence[Any]:
        return self._database.rows(query, {**values, "now": datetime.now(UTC)})

    def _among(self, query: sa.Executable, names: Sequence[str], **values: str) -> dict[str, bytes]:
        return self._opened(
            row for some in batches(names) for row in self._select(query, names=some, **values)
        )

    def _opened(self, rows: Iterable[Any]) -> dict[str, bytes]:
        return {name: body for name, sealed in rows if (body := self._vault.open(sealed))}


def _in_group(table: str, group: str) -> tuple[sa.ColumnElement[bool], ...]:
    return _columns.table == table, _columns.group == group


class RedisRows:
    def __init__(self, redis: Any) -> None:
        self._redis = redis
        self._swap = redis.register_script(_SWAP)

    def get(self, table: str, group: str, keys: Sequence[str] | None) -> dict[str, bytes]:
        name = self._hash(table, group)
        if keys is None:
            return {key.decode(): body for key, body in self._redis.hgetall(name).items()}
        found = zip(keys, self._redis.hmget(name, keys) if keys else (), strict=True)
        return {key: body for key, body in found if body}

    def get_across(self, table: str, groups: Sequence[str], key: str) -> dict[str, bytes]:
        pipeline = self._redis.pipeline(transaction=False)
        for group in groups:
            pipeline.hget(self._hash(table, group), key)
        return {g: body for g, body in zip(groups, pipeline.execute(), strict=True) if body}

    def keys(self, table: str, group: str) -> list[str]:
        return [key.decode() for key in self._redis.hkeys(self._hash(table, group))]

    def groups(self, table: str) -> list[str]:
        prefix = self._hash(table, "")
        pattern = re.sub(r"([*?\[\]\\])", r"\\\1", prefix) + "*"
        names = set(self._redis.scan_iter(pattern, count=5000))
        return [name.decode().removeprefix(prefix) for name in names]

    def put(self, table: str, group: str, rows: Mapping[str, Encoded], keep_s: int | None) -> None:
        name, pipeline = self._hash(table, group), self._redis.pipeline()
        pipeline.hset(name, mapping={key: row.body for key, row in rows.items()})
        if keep_s is not None:
            pipeline.expire(name, keep_s)
        pipeline.execute()

    def swap(self, table: str, group: str, swaps: Swaps) -> list[str]:
        args = [part for key, (old, new) in swaps.items() for part in (key, old or b"", new.body)]
        return [key.decode() for key in self._swap(keys=[self._hash(table, group)], args=args)]

    def delete(self, table: str, group: str, keys: Sequence[str] | None) -> None:
        if keys is None:
            self._redis.delete(self._hash(table, group))
        else:
            self._redis.hdel(self._hash(table, group), *keys)

    def _hash(self, table: str, group: str) -> str:
        return own_key(self._redis, f"{LIVE_PREFIX}{table}:{group}")


def erase_live_rows(redis: Any, names: Collection[str]) -> int:
    """Delete the live rows that have any of these names as group, key or owner, and count them."""
    erased, prefix = 0, own_key(redis, LIVE_PREFIX)
    for name in set(redis.scan_iter(prefix + "*", count=5000)):
        group = name.decode().removeprefix(prefix).partition(":")[2]
        for key, stored in redis.hgetall(name).items():
            row = msgspec.msgpack.decode(stored[1:])
            fields = row if isinstance(row, dict) else {}
            named = (group, key.decode(), fields.get("participant"), *fields.get("candidates", ()))
            if any(found in names for found in named):
                erased += redis.hdel(name, key)
    return erased
