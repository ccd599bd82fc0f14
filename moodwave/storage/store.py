"""Typed, versioned tables that services share. Each table says how a participant is erased."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Generic, TypeVar

import msgspec

from moodwave.errors import MoodwaveError
from moodwave.events import arrays, encode
from moodwave.storage.rows import MemoryRows, Rows

T = TypeVar("T")

TABLE_PREFIX = "mw:table:"
RULES_KEY = "mw:erasure-rules"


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
    """Kept on purpose, as the audit log is."""


@dataclass(frozen=True, eq=False)
class Table(Generic[T]):
    """Rows of one type, found by group and key. One group is one Redis hash."""

    name: str
    row_type: type[T]
    erasure: Erasure
    version: int = 1
    migrations: Mapping[int, Callable[[Any], Any]] = field(default_factory=dict)
    """For each older version, a function from its plain form to the next version's."""

    def hash_name(self, group: str) -> str:
        return f"{TABLE_PREFIX}{self.name}:{group}"

    def write(self, row: T) -> bytes:
        return bytes([self.version]) + encode(row)

    def read(self, stored: bytes) -> T:
        body = upgrade(f"table {self.name}", stored[1:], stored[0], self.version, self.migrations)
        return msgspec.msgpack.decode(body, type=self.row_type, dec_hook=arrays.unpack)


class StoredFormatError(MoodwaveError):
    """Stored data is of a version that this release cannot read."""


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
    """Reads and writes tables: in Redis, or in memory when given nothing."""

    def __init__(self, hashes: Rows | None = None) -> None:
        self.hashes = hashes or MemoryRows()
        self._declared: set[str] = set()

    def get(self, table: Table[T], key: str, *, group: str = "") -> T | None:
        [stored] = self.hashes.get(table.hash_name(group), [key])
        return None if stored is None else table.read(stored)

    def get_many(self, table: Table[T], keys: Iterable[str], *, group: str = "") -> dict[str, T]:
        """The rows that exist among `keys`."""
        wanted = list(keys)
        found = self.hashes.get(table.hash_name(group), wanted) if wanted else []
        return {k: table.read(v) for k, v in zip(wanted, found, strict=True) if v is not None}

    def get_across(self, table: Table[T], key: str, groups: Sequence[str]) -> dict[str, T]:
        """The row under `key` in each group that has one, in one round trip."""
        found = self.hashes.get_across([table.hash_name(group) for group in groups], key)
        return {g: table.read(v) for g, v in zip(groups, found, strict=True) if v is not None}

    def items(self, table: Table[T], *, group: str = "") -> dict[str, T]:
        """Every row of a group, sorted by key."""
        stored = self.hashes.get_all(table.hash_name(group))
        return {key: table.read(stored[key]) for key in sorted(stored)}

    def keys(self, table: Table[T], *, group: str = "") -> list[str]:
        return sorted(self.hashes.fields(table.hash_name(group)))

    def groups(self, table: Table[T]) -> list[str]:
        """The groups that hold rows. This scans the database, so keep it off hot paths."""
        prefix = table.hash_name("")
        return sorted(name.removeprefix(prefix) for name in self.hashes.names(prefix))

    def put(self, table: Table[T], key: str, row: T, *, group: str = "") -> None:
        self.put_many(table, {key: row}, group=group)

    def put_many(
        self, table: Table[T], rows: Mapping[str, T], *, group: str = "", keep_s: int | None = None
    ) -> None:
        """Write rows. With `keep_s`, the whole group expires that long after this write."""
        if rows:
            self._declare(table)
            stored = {key: table.write(row) for key, row in rows.items()}
            self.hashes.put(table.hash_name(group), stored, keep_s)

    def update(
        self, table: Table[T], key: str, change: Callable[[T | None], T], *, group: str = ""
    ) -> T:
        """Replace a row by `change(row)` atomically. `change` may run more than once."""
        return self.update_many(table, {key: change}, group=group)[key]

    def update_many(
        self, table: Table[T], changes: Mapping[str, Callable[[T | None], T]], *, group: str = ""
    ) -> dict[str, T]:
        """`update` for several rows, each atomic on its own, in one read and one write."""
        name, rows, keys = table.hash_name(group), {}, list(changes)
        while keys:
            self._declare(table)
            swaps = {}
            for key, before in zip(keys, self.hashes.get(name, keys), strict=True):
                rows[key] = changes[key](None if before is None else table.read(before))
                if (after := table.write(rows[key])) != before:
                    swaps[key] = before, after
            keys = self.hashes.swap(name, swaps) if swaps else []
        return rows

    def delete(self, table: Table[T], *keys: str, group: str = "") -> None:
        if keys:
            self.hashes.delete(table.hash_name(group), keys)

    def drop(self, table: Table[T], *, group: str = "") -> None:
        """Delete a whole group."""
        self.hashes.drop(table.hash_name(group))

    def _declare(self, table: Table[T]) -> None:
        """Keep the rule beside the data, so that erasure covers tables it has never heard of."""
        if table.name not in self._declared:
            self.hashes.put(RULES_KEY, {table.name: table.erasure.value.encode()}, None)
            self._declared.add(table.name)
