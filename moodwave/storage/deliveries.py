"""The outbox of what contacts are to be told, and the history of what they were.

A delivery is pending until a server accepts it or it has no more point. It may go twice.
"""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal

import sqlalchemy as sa
from msgspec import Struct

from moodwave.events import doc
from moodwave.storage import contacts, schema
from moodwave.storage.database import Database, batches
from moodwave.storage.schema import alerts, deliveries
from moodwave.storage.store import Store
from moodwave.trial.contacts import LONGEST_RETRY, Contact, retry_delay

Kind = Literal["alert", "erased_alert", "digest"]
"""The most urgent first."""
_DIGEST_LASTS = timedelta(hours=20)
_HISTORY_LASTS = timedelta(days=7)
"""Of what belongs to no alert. An alert's deliveries last as long as it does."""

_columns = deliveries.c
PENDING = _columns.status == "pending"
_OF_ITS_ALERT = alerts.c.id == _columns.alert
OF_THIS_OPENING = _OF_ITS_ALERT & (alerts.c.opened_at == _columns.alert_opened_at)


class Delivery(Struct, kw_only=True, frozen=True):
    """One contact's turn at an alert."""

    contact: Annotated[str, doc("The contact's name at the time.")]
    status: Annotated[
        Literal["pending", "delivered", "failed", "cancelled"],
        doc(
            "`pending` with an `error` is being tried again. One that was no longer needed is "
            "`failed` if it had been tried, and otherwise `cancelled`."
        ),
    ]
    created_at: datetime
    delivered_at: Annotated[datetime | None, doc("When the contact's server accepted it.")]
    attempts: int
    error: Annotated[str | None, doc("Why the latest attempt failed.")]


def of_alert(store: Store, alert: str) -> list[Delivery]:
    """Who was told of an alert when, or what failed. Oldest first."""
    shown = _columns["status", "created_at", "delivered_at", "attempts", "error"]
    query = sa.select(_columns.contact_name.label("contact"), *shown).filter_by(alert=alert)
    return [Delivery(**row._asdict()) for row in store.database.rows(query.order_by(_columns.id))]


def announce_erased_alert(store: Store, site: str) -> None:
    """Tell a site's contacts that an erasure removed an open alert. Call it in that transaction."""
    listed = contacts.of_site(store.database, site).contacts
    for contact in listed or (None,):
        post(store.database, site, contact, "erased_alert", datetime.now(UTC))


def post(
    database: Database, site: str, contact: Contact | None, kind: Kind, now: datetime, **about: Any
) -> None:
    to = {"contact": contact and contact.id, "contact_name": contact.name if contact else ""}
    fresh = {"status": "pending", "created_at": now, "due_at": now, "attempts": 0}
    database.execute(deliveries.insert().values(site=site, kind=kind, **to, **fresh, **about))


def contacts_due(database: Database, now: datetime, claim_lasts: timedelta) -> list[str]:
    """The contacts for whom a message is due, and to whom one may go."""
    waiting = sa.select(_columns.contact).where(PENDING, _is_due(now))
    listed = schema.contacts.c.id
    return database.column(
        sa.select(listed).where(listed.in_(waiting), contacts.is_free(now, claim_lasts))
    )


def pending_for(database: Database, contact: str, now: datetime) -> Sequence[Any]:
    """Its rows, oldest first, each with whether it `is_due`."""
    query = sa.select(deliveries, _is_due(now).label("is_due")).where(PENDING, ~_is_needless(now))
    return database.rows(query.where(_columns.contact == contact).order_by(_columns.id))


def note_attempt(database: Database, rows: Sequence[Any], now: datetime, error: str | None) -> None:
    """What went in one message is tried again in one, as soon as its newest part would be."""
    outcome: dict[str, Any] = {"status": "delivered", "delivered_at": now, "text": None}
    if error:
        outcome = {"due_at": now + retry_delay(1 + min(row.attempts for row in rows))}
    for ids in batches(row.id for row in rows):
        tried = deliveries.update().where(_columns.id.in_(ids), _columns.status != "delivered")
        database.execute(tried.values(attempts=_columns.attempts + 1, error=error, **outcome))


def retry_now(database: Database, contact: str, now: datetime) -> None:
    database.execute(
        deliveries.update().where(PENDING).filter_by(contact=contact).values(due_at=now)
    )


def drop_needless(database: Database, now: datetime) -> None:
    """Stop trying for alerts that are no longer open, and for digests that are out of date."""
    _drop(database, database.column(sa.select(_columns.id).where(PENDING, _is_needless(now))))


def drop_contact(database: Database, contact: str, heir: Contact | None) -> None:
    """Stop trying a contact. News of an erasure goes to `heir`, or waits for the site's next."""
    theirs = PENDING & (_columns.contact == contact)
    _hand_over(database, theirs & (_columns.kind == "erased_alert"), heir)
    _drop(database, database.column(sa.select(_columns.id).where(theirs)))


def adopt_waiting(database: Database, contact: Contact) -> None:
    """Give a new contact what waited for its site to have one."""
    waiting = PENDING & _columns.contact.is_(None) & (_columns.site == contact.site)
    _hand_over(database, waiting, contact)


def delete_old(database: Database, now: datetime) -> None:
    old = ~PENDING & (_columns.created_at < now - _HISTORY_LASTS)
    database.execute(deliveries.delete().where(old, ~sa.exists().where(_OF_ITS_ALERT)))


def count_failing(database: Database) -> dict[str, int]:
    """By site, the deliveries that have failed and are being tried again."""
    query = sa.select(_columns.site, sa.func.count()).where(PENDING, _columns.error.is_not(None))
    return dict(map(tuple, database.rows(query.group_by(_columns.site))))


def _is_due(now: datetime) -> sa.ColumnElement[bool]:
    """A time too far ahead is from a wrong clock."""
    waits = (_columns.due_at > now) & (_columns.due_at <= now + 2 * LONGEST_RETRY)
    return (_columns.attempts == 0) | ~waits


def _is_needless(now: datetime) -> sa.ColumnElement[bool]:
    still_open = sa.exists().where(OF_THIS_OPENING, alerts.c.status == "open")
    stale = (_columns.kind == "digest") & (_columns.created_at < now - _DIGEST_LASTS)
    return ((_columns.kind == "alert") & ~still_open) | stale


def _drop(database: Database, ids: Iterable[int]) -> None:
    status = sa.case((_columns.attempts > 0, "failed"), else_="cancelled")
    for some in batches(ids):
        dropped = deliveries.update().where(PENDING, _columns.id.in_(some))
        database.execute(dropped.values(status=status, text=None))


def _hand_over(database: Database, which: sa.ColumnElement[bool], to: Contact | None) -> None:
    heir = {"contact": to and to.id, "contact_name": to.name if to else ""}
    database.execute(deliveries.update().where(which).values(attempts=0, error=None, **heir))
