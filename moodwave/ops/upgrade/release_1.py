"""What release 1 kept in Redis. These types describe stored bytes, so they never change."""

import re
from datetime import datetime
from functools import cached_property
from typing import Any, TypeVar

import msgspec
from msgspec import Raw, Struct

from moodwave.errors import StoredFormatError
from moodwave.events import arrays

T = TypeVar("T")

TABLE_PREFIX = "mw:table:"
STATE_PREFIX = "mw:state:"
RULES_KEY = "mw:erasure-rules"
GATEWAYS_KEY = "mw:gateways"
NAME_REMEMBERED_S = 14 * 86400
"""For so long its stages refused a second recording under one name."""
RESUMED_NAME_LENGTH = 56


class Study(Struct):
    id: str
    title: str
    identity_policy: str
    false_accept_rate: float


class Site(Struct):
    id: str
    study: str
    title: str
    time_zone: str
    mains_hz: int | None


class Participant(Struct):
    id: str
    site: str
    consented_at: datetime | None
    consent_version: str


class Device(Struct):
    id: str
    site: str
    model: str


class Assignment(Struct):
    device: str
    participant: str
    start: datetime | None
    end: datetime | None


class ErasedUse(Struct):
    """The name of a recording, or else a span in which someone who was erased had the device."""

    device: str
    recording: str | None
    start: datetime | None
    end: datetime | None


class User(Struct):
    id: str
    role: str
    site: str | None
    participant: str | None
    password: dict[str, Any] | None
    generation: str


class Grant(Struct):
    kind: str


class Account(Struct):
    password_sha256: bytes
    site: str | None


class AuditEntry(Struct):
    id: str
    time: datetime
    actor: str
    action: str
    subject: str
    site: str | None
    detail: str


class Acknowledgement(Struct):
    user: str
    time: datetime
    note: str


class RaisedAlert(Struct):
    alert: Raw
    acknowledged: Acknowledgement | None


class FiledReport(Struct):
    report: Raw


class Review(Struct):
    device: str
    recording: str
    start: datetime
    duration_s: float


def resumed_from(name: str) -> str | None:
    """The name that results under `name` came of, if they are of a resumed part."""
    found = re.fullmatch(r"(.+)\.\d+", name)
    return found[1] if found else None


def read_row(stored: bytes, kind: type[T]) -> T:
    """The first byte is the version, which was 1 in every table of Moodwave's own."""
    return msgspec.msgpack.decode(stored[1:], type=kind, dec_hook=arrays.unpack)


class Tables:
    """Each group of a table was one hash."""

    def __init__(self, redis: Any) -> None:
        self._redis = redis

    @cached_property
    def hashes(self) -> list[tuple[str, str]]:
        """The table and the group of each."""
        names = set(self._redis.scan_iter(TABLE_PREFIX + "*", count=5000))
        return sorted(
            name.decode().removeprefix(TABLE_PREFIX).partition(":")[::2] for name in names
        )

    def groups(self, table: str) -> list[str]:
        return [group for name, group in self.hashes if name == table]

    def stored(self, table: str, group: str = "") -> dict[str, bytes]:
        found = self._redis.hgetall(f"{TABLE_PREFIX}{table}:{group}")
        return {key.decode(): body for key, body in found.items()}

    def rows(self, table: str, kind: type[T], group: str = "") -> dict[str, T]:
        return {key: read_row(body, kind) for key, body in self.stored(table, group).items()}

    def all_rows(self, table: str, kind: type[T]) -> list[T]:
        return [
            row for group in self.groups(table) for row in self.rows(table, kind, group).values()
        ]

    def left_s(self, table: str, group: str) -> int | None:
        """How long until a group expires, if it does."""
        seconds: int = self._redis.ttl(f"{TABLE_PREFIX}{table}:{group}")
        return None if seconds == -1 else max(seconds, 1)

    def erasure_rule(self, table: str) -> str:
        if table not in self._rules:
            raise StoredFormatError(
                f"the table {table} has no erasure rule in Redis's {RULES_KEY}, so nobody could be "
                f"erased from it: give it one there, or delete the keys {TABLE_PREFIX}{table}:*"
            )
        return self._rules[table]

    @cached_property
    def _rules(self) -> dict[str, str]:
        found = self._redis.hgetall(RULES_KEY)
        return {table.decode(): rule.decode() for table, rule in found.items()}
