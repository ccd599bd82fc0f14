"""The audit log: who changed or copied what, when and why. Entries are never changed.

An entry outlives an erasure. Its old and new values and its reason do not, if they are about the
person erased.
"""

import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Annotated, Any

import msgspec
import sqlalchemy as sa
from msgspec import Struct

from moodwave.events import Instant, doc
from moodwave.storage.schema import audit
from moodwave.storage.store import Store

COMMAND_LINE = "(command line)"
"""The actor behind a `moodwave` command. No user can have this name."""
PLATFORM = "(platform)"
"""The actor behind what the installation does by itself."""
_READ_AT_ONCE = 200

Values = Struct | Mapping[str, Any] | None


class AuditEntry(Struct, kw_only=True, frozen=True):
    """One change or export. It holds ids and settings, never a secret or a measurement."""

    id: Annotated[str, doc("Sorts by time.")]
    time: Instant
    actor: Annotated[str, doc("The user, or `(command line)`.")]
    action: Annotated[str, doc("Such as `participant.enrol` or `export`.")]
    subject: Annotated[str, doc("The id of what it was done to.")]
    site: str | None = None
    study: Annotated[str | None, doc("Set for what concerns a whole study.")] = None
    detail: str = ""
    old: Annotated[dict[str, Any] | None, doc("What was there before.")] = None
    new: Annotated[dict[str, Any] | None, doc("What is there since.")] = None
    reason: Annotated[str, doc("Why, in the actor's words.")] = ""


def record(
    store: Store,
    actor: str,
    action: str,
    subject: str,
    site: str | None = None,
    detail: str = "",
    *,
    study: str | None = None,
    old: Values = None,
    new: Values = None,
    reason: str = "",
    about: Iterable[str | None] = (),
) -> None:
    """`detail` stays for good, so it takes no free text. The rest goes with anyone in `about`."""
    now = datetime.now(UTC)
    particulars = msgspec.json.encode({"old": old, "new": new, "reason": reason})
    row = {
        "id": f"{now:%Y%m%d-%H%M%S%f}-{secrets.token_hex(2)}",
        "time": now,
        "actor": actor,
        "action": action,
        "subject": subject,
        "site": site,
        "study": study,
        "detail": detail,
        "sealed": store.vault.seal(particulars, about) if old or new or reason else None,
    }
    store.database.execute(audit.insert().values(row))


def record_setting(store: Store, action: str, subject: str, value: Values) -> None:
    """Note a setting that lies outside the record, such as a file, if it is not as last noted."""
    new = msgspec.json.decode(msgspec.json.encode(value))
    query = audit.select().filter_by(action=action, subject=subject).order_by(audit.c.id.desc())
    with store.database.transaction():
        rows = store.database.rows(query.limit(1))
        if (old := _entry(store, rows[0]).new if rows else None) != new:
            record(store, PLATFORM, action, subject, old=old, new=new)


def entries(
    store: Store,
    sites: Sequence[str] | None = None,
    before: str | None = None,
    study: str | None = None,
) -> Iterator[AuditEntry]:
    """The log of some sites or of all, newest first, starting below the id `before`.

    With `study`, what concerns that study as a whole comes too.
    """
    store.vault.withdrawn()
    query = audit.select().order_by(audit.c.id.desc()).limit(_READ_AT_ONCE)
    if sites is not None:
        query = query.where(
            audit.c.site.in_(sites) | (audit.c.study == study if study else sa.false())
        )
    while rows := store.database.rows(
        query if before is None else query.where(audit.c.id < before)
    ):
        yield from (_entry(store, row) for row in rows)
        before = rows[-1].id


def entries_about(store: Store, subject: str) -> list[AuditEntry]:
    """Oldest first."""
    query = audit.select().filter_by(subject=subject).order_by(audit.c.id)
    return [_entry(store, row) for row in store.database.rows(query)]


def _entry(store: Store, row: Any) -> AuditEntry:
    fields = dict(row._mapping)
    particulars = (sealed := fields.pop("sealed")) and store.vault.open(sealed)
    return AuditEntry(**fields, **msgspec.json.decode(particulars or b"{}"))
