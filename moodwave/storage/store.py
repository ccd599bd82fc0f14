"""Typed, versioned tables that services share. Each table says how a participant is erased."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Generic, TypeVar

import msgspec

from moodwave.errors import StoredFormatError
from moodwave.events import arrays, encode
from moodwave.storage.database import Database
from moodwave.storage.rows import Encoded, RedisRows, Rows, SqlRows
from moodwave.storage.vault import Vault

T = TypeVar("T")


class Erasure(StrEnum):
    """Which rows of a table go when a participant withdraws."""

    NOTHING_PERSONAL = "nothing-personal"
    BY_GROUP = "by-group"
    """The group is the participant."""
    BY_KEY = "by-key"
    """The key is the participant."""
    BY_FIELD = "by-field"
    """Rows have a `participant` field."""
    BY_CANDIDATES = "by-candidates"
    """Rows have a `candidates` list, and go when any of those withdraws."""
    KEPT = "kept"
    """Kept on purpose."""

    def owners(self, group: str, key: str, row: Any) -> tuple[str, ...]:
        """The participants with whom a row goes. The row may be in its plain form."""
        if self is Erasure.BY_GROUP or self is Erasure.BY_KEY:
            names = [group if self is Erasure.BY_GROUP else key]
        elif self is Erasure.BY_FIELD or self is Erasure.BY_CANDIDATES:
            read: Any = row.get if isinstance(row, dict) else lambda name: getattr(row, name, None)
            names = [read("participant"), *(read("candidates") or ())]
        else:
            names = []
        return tuple(sorted({name for name in names if name}))


@dataclass(frozen=True, eq=False)
class Table(Generic[T]):
    """Rows of one type, found by group and key."""

    name: str
    row_type: type[T]
    erasure: Erasure
    version: int = 1
    migrations: Mapping[int, Callable[[Any], Any]] = field(default_factory=dict)
    """For each older version, a function from its plain form to the next version's."""

    live: bool = False
    """Keep it in Redis: it changes often, and losing it costs nothing."""

    def write(self, row: T) -> bytes:
        return bytes([self.version]) + encode(row)

    def encoded(self, group: str, key: str, row: T) -> Encoded:
        return Encoded(self.write(row), self.erasure.owners(group, key, row))

    def read(self, stored: bytes) -> T:
        body = upgrade(f"table {self.name}", stored[1:], stored[0], self.version, self.migrations)
        return msgspec.msgpack.decode(body, type=self.row_type, dec_hook=arrays.unpack)


def upgrade(
    what: str, body: bytes, found: int, wanted: int, steps: Mapping[int, Callable[[Any], Any]]
) -> bytes:
    """Bring stored MessagePack from version `found` to `wanted`, one migration at a time."""
    if found == wanted:
        return body
    if found > wanted or any(version not in steps for version in range(found, wanted)):
        raise StoredFormatError(
            f"{what} is stored as version {found} and this release reads version {wanted}: "
            "run the release that wrote it, or a later one"
        )
    plain = msgspec.msgpack.decode(body)
    for version in range(found, wanted):
        plain = steps[version](plain)
    return encode(plain)


class Store:
    """Reads and writes tables. Given nothing, it keeps them in a database in memory."""

    def __init__(self, database: Database | None = None, redis: Any = None) -> None:
        self.database = database or Database()
        self.vault = Vault(self.database)
        self._lasting: Rows = SqlRows(self.database, self.vault)
        self._live = self._lasting if redis is None else RedisRows(redis)

    def get(self, table: Table[T], key: str, *, group: str = "") -> T | None:
        return self.get_many(table, [key], group=group).get(key)

    def get_many(self, table: Table[T], keys: Iterable[str], *, group: str = "") -> dict[str, T]:
        """The rows that exist among `keys`."""
        wanted = list(keys)
        found = self._rows(table).get(table.name, group, wanted)
        return {key: table.read(found[key]) for key in wanted if key in found}

    def get_across(self, table: Table[T], key: str, groups: Sequence[str]) -> dict[str, T]:
        """The row under `key` in each group that has one, in one round trip."""
        found = self._rows(table).get_across(table.name, groups, key)
        return {group: table.read(found[group]) for group in groups if group in found}

    def items(self, table: Table[T], *, group: str = "") -> dict[str, T]:
        """Every row of a group, sorted by key."""
        found = self._rows(table).get(table.name, group, None)
        return {key: table.read(found[key]) for key in sorted(found)}

    def keys(self, table: Table[T], *, group: str = "") -> list[str]:
        return sorted(self._rows(table).keys(table.name, group))

    def groups(self, table: Table[T]) -> list[str]:
        """The groups that hold rows. This scans the table, so keep it off hot paths."""
        return sorted(self._rows(table).groups(table.name))

    def put(self, table: Table[T], key: str, row: T, *, group: str = "") -> None:
        self.put_many(table, {key: row}, group=group)

    def put_many(
        self, table: Table[T], rows: Mapping[str, T], *, group: str = "", keep_s: int | None = None
    ) -> None:
        """Write rows. With `keep_s`, the whole group expires about that long after this write."""
        if rows:
            encoded = {key: table.encoded(group, key, row) for key, row in rows.items()}
            self._rows(table).put(table.name, group, encoded, keep_s)

    def update(
        self, table: Table[T], key: str, change: Callable[[T | None], T], *, group: str = ""
    ) -> T:
        """Replace a row by `change(row)` atomically. `change` may run more than once."""
        return self.update_many(table, {key: change}, group=group)[key]

    def update_many(
        self, table: Table[T], changes: Mapping[str, Callable[[T | None], T]], *, group: str = ""
    ) -> dict[str, T]:
        """`update` for several rows, each atomic on its own, in one read and one write."""
        stored, rows, keys = self._rows(table), {}, list(changes)
        while keys:
            found, swaps = stored.get(table.name, group, keys), {}
            for key in keys:
                before = found.get(key)
                rows[key] = changes[key](None if before is None else table.read(before))
                if (after := table.encoded(group, key, rows[key])).body != before:
                    swaps[key] = before, after
            keys = stored.swap(table.name, group, swaps) if swaps else []
        return rows

    def delete(self, table: Table[T], *keys: str, group: str = "") -> None:
        if keys:
            self._rows(table).delete(table.name, group, keys)

    def drop(self, table: Table[T], *, group: str = "") -> None:
        """Delete a whole group."""
        self._rows(table).delete(table.name, group, None)

    def _rows(self, table: Table[T]) -> Rows:
        return self._live if table.live else self._lasting
