"""The audit log: who changed or exported what, and when. It outlives an erasure."""

import secrets
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated

from msgspec import Struct

from moodwave.events import Instant, doc
from moodwave.storage.store import Erasure, Store, Table

COMMAND_LINE = "(command line)"
"""The actor behind a `moodwave` command. No user can have this name."""


class AuditEntry(Struct, kw_only=True, frozen=True):
    """One change or export. It holds ids and settings, never a secret or a measurement."""

    id: Annotated[str, doc("Sorts by time.")]
    time: Instant
    actor: Annotated[str, doc("The user, or `(command line)`.")]
    action: Annotated[str, doc("Such as `participant.enrol` or `export`.")]
    subject: Annotated[str, doc("The id of what it was done to.")]
    site: str | None = None
    detail: str = ""


ENTRIES = Table("audit", AuditEntry, Erasure.KEPT)
"""Grouped by UTC day, with which each id begins."""
_DAYS = Table("audit-days", bool, Erasure.NOTHING_PERSONAL)
_READ_AT_ONCE = 200


def record(
    store: Store, actor: str, action: str, subject: str, site: str | None = None, detail: str = ""
) -> AuditEntry:
    now = datetime.now(UTC)
    day = f"{now:%Y%m%d}"
    entry = AuditEntry(
        id=f"{day}-{now:%H%M%S%f}-{secrets.token_hex(2)}",
        time=now,
        actor=actor,
        action=action,
        subject=subject,
        site=site,
        detail=detail,
    )
    store.put(_DAYS, day, True)
    store.put(ENTRIES, entry.id, entry, group=day)
    return entry


def entries(
    store: Store, site: str | None = None, before: str | None = None
) -> Iterator[AuditEntry]:
    """The log of one site or of all, newest first, starting below the id `before`."""
    for day in reversed(store.keys(_DAYS)):
        if before is not None and day > before:
            continue
        ids = [each for each in store.keys(ENTRIES, group=day) if before is None or each < before]
        ids.reverse()
        for at in range(0, len(ids), _READ_AT_ONCE):
            found = store.get_many(ENTRIES, ids[at : at + _READ_AT_ONCE], group=day)
            yield from (each for each in found.values() if site in (None, each.site))
