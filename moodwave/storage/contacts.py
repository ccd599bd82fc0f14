"""Each site's contacts, its limit and its digest hour."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any

import sqlalchemy as sa

from moodwave.storage.database import Database
from moodwave.storage.schema import contacts, notification_settings
from moodwave.trial.contacts import BURST, EMAIL, PACE, Contact, Notifications

LOCK = "notifications"
"""Of the transactions that change contacts or deliveries."""
_columns = contacts.c


def of_site(database: Database, site: str) -> Notifications:
    listed = database.rows(contacts.select().filter_by(site=site).order_by(_columns.position))
    chosen = sa.select(*notification_settings.c["limit_minutes", "digest_hour"]).filter_by(
        site=site
    )
    settings: dict[str, Any] = next((row._asdict() for row in database.rows(chosen)), {})
    return Notifications(site=site, contacts=tuple(map(_contact, listed)), **settings)


def put_settings(database: Database, settings: Notifications) -> None:
    database.put(notification_settings, [_settings_row(settings)])


def add(database: Database, contact: Contact, address: str) -> None:
    row = {name: getattr(contact, name) for name in ("id", "site", "name", "channel")}
    database.execute(
        contacts.insert().values(
            **row, position=contact.position, digest=contact.digest, address=address
        )
    )


def put_in_order(database: Database, listed: Sequence[Contact]) -> None:
    """Store what can be changed of a site's contacts, and number them as they come."""
    for position, contact in enumerate(listed, start=1):
        changes = {"position": position, "name": contact.name, "digest": contact.digest}
        database.execute(_update(contact.id).values(changes))


def remove(database: Database, contact: str) -> None:
    database.execute(contacts.delete().filter_by(id=contact))


def address_of(database: Database, contact: str) -> str | None:
    address: str | None = database.value(sa.select(_columns.address).filter_by(id=contact))
    return address


def is_free(now: datetime, claim_lasts: timedelta) -> sa.ColumnElement[bool]:
    """Whether a message may go to a contact. A time too far ahead is from a wrong clock."""
    claimed = (_columns.claimed_until > now) & (_columns.claimed_until <= now + 2 * claim_lasts)
    paced = _columns.paced_until > now + (BURST - 1) * PACE
    paced &= _columns.paced_until <= now + (BURST + 1) * PACE
    return ~sa.func.coalesce(claimed, sa.false()) & ~sa.func.coalesce(paced, sa.false())


def claim(database: Database, contact: str, now: datetime, lasts: timedelta) -> bool:
    """Whether this process is now the one to send to a contact."""
    free = _update(contact).where(is_free(now, lasts))
    return bool(database.execute(free.values(claimed_until=now + lasts)))


def release(database: Database, contact: str, now: datetime, sent: bool) -> None:
    changes: dict[str, datetime | None] = {"claimed_until": None}
    if sent:
        paced = database.value(sa.select(_columns.paced_until).filter_by(id=contact))
        changes["paced_until"] = (
            paced if paced and now < paced <= now + BURST * PACE else now
        ) + PACE
    database.execute(_update(contact).values(changes))


def note_attempt(database: Database, contact: str, now: datetime, error: str | None) -> None:
    reached = {} if error else {"reached_at": now}
    database.execute(_update(contact).values(error=error, **reached))


def digest_day(database: Database, site: str) -> date | None:
    """The site's day of its latest digest."""
    latest = sa.select(notification_settings.c.digest_day).filter_by(site=site)
    day: date | None = database.value(latest)
    return day


def note_digest(database: Database, settings: Notifications, day: date) -> None:
    database.put(notification_settings, [_settings_row(settings) | {"digest_day": day}])


def _settings_row(settings: Notifications) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in ("site", "limit_minutes", "digest_hour")}


def _update(contact: str) -> sa.Update:
    return contacts.update().filter_by(id=contact)


def _contact(row: Any) -> Contact:
    shown = {name: getattr(row, name) for name in Contact.__struct_fields__ if name != "email"}
    return Contact(**shown, email=row.address if row.channel == EMAIL else None)
