"""Whose turn it is to hear of each open alert. Of an alert it writes only when, and how often."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from functools import cache, partial
from typing import Any

import sqlalchemy as sa

from moodwave.storage import contacts, deliveries, schema
from moodwave.storage.database import Database, batches
from moodwave.storage.schema import alerts
from moodwave.trial.contacts import LONGEST_LIMIT, Notifications, next_contact

_AT_ONCE = 500
_OPEN = alerts.c.status == "open"
_sent = schema.deliveries.c


def escalate(database: Database, now: datetime) -> None:
    """Post a delivery to the next contact for each alert that is due.

    An alert stays due while its site has no contact, or none that is not being tried already.
    A contact whose latest message failed is tried, but not waited for.
    """
    if not database.rows(_due(now).limit(1)):
        return
    with database.transaction(contacts.LOCK):
        due = database.rows(_due(now).order_by(alerts.c.notify_at).limit(_AT_ONCE))
        last_turns, being_tried = _turns(database, [alert.id for alert in due])
        settings_of = cache(partial(contacts.of_site, database))
        for alert in due:
            site = settings_of(alert.site)
            contact = next_contact(site.contacts, last_turns[alert.id], being_tried[alert.id])
            if contact is None:
                continue
            unchanged = _update([alert.id]).filter_by(opened_at=alert.opened_at)
            until = now if contact.error else now + site.limit
            turn = {"notify_at": until, "times_notified": alerts.c.times_notified + 1}
            if database.execute(unchanged.values(turn)):
                about = {"alert": alert.id, "alert_opened_at": alert.opened_at}
                deliveries.post(database, alert.site, contact, "alert", now, **about)


def postpone(database: Database, ids: Iterable[str], until: datetime) -> None:
    for some in batches(ids):
        database.execute(_update(some).values(notify_at=until))


def pass_over(database: Database, turns: Iterable[int], now: datetime) -> None:
    """Wait no longer on these deliveries, where they are their alert's latest."""
    for some in batches(turns):
        latest = sa.select(sa.func.max(_sent.id)).where(deliveries.OF_THIS_OPENING)
        waiting = sa.select(alerts.c.id).where(_OPEN, latest.scalar_subquery().in_(some))
        postpone(database, database.column(waiting), now)


def apply_limit(database: Database, site: Notifications, now: datetime) -> None:
    """A shorter limit holds for the alerts that are open already."""
    later = alerts.update().where(_OPEN, alerts.c.notify_at > now + site.limit)
    database.execute(later.filter_by(site=site.site).values(notify_at=now + site.limit))


def oldest_untaken(database: Database) -> dict[str, datetime]:
    """By site, when its oldest open alert was opened."""
    query = sa.select(alerts.c.site, sa.func.min(alerts.c.opened_at)).where(_OPEN)
    return dict(map(tuple, database.rows(query.group_by(alerts.c.site))))


def _due(now: datetime) -> Any:
    """A new alert is due whatever the clock that dated it said, and so is a time too far ahead."""
    waits = (alerts.c.notify_at > now) & (alerts.c.notify_at <= now + 2 * LONGEST_LIMIT)
    listed = schema.contacts.c
    tried = sa.exists().where(deliveries.OF_THIS_OPENING, deliveries.PENDING)
    tried = tried.where(_sent.contact == listed.id).correlate(alerts, schema.contacts)
    return sa.select(*alerts.c["id", "site", "opened_at"]).where(
        _OPEN,
        alerts.c.notify_at.is_not(None),
        (alerts.c.times_notified == 0) | ~waits,
        sa.exists().where(listed.site == alerts.c.site, ~tried),
    )


def _turns(
    database: Database, ids: list[str]
) -> tuple[dict[str, dict[str, int]], dict[str, set[str]]]:
    """By alert: each contact's latest delivery, and the contacts for whom one is pending."""
    last_turns: dict[str, dict[str, int]] = defaultdict(dict)
    being_tried: dict[str, set[str]] = defaultdict(set)
    by = _sent["alert", "contact", "status"]
    query = sa.select(*by, sa.func.max(_sent.id).label("turn")).group_by(*by).order_by("turn")
    for alert, contact, status, turn in database.rows(
        query.where(deliveries.OF_THIS_OPENING, _sent.alert.in_(ids))
    ):
        last_turns[alert][contact] = turn
        if status == "pending":
            being_tried[alert].add(contact)
    return last_turns, being_tried


def _update(ids: list[str]) -> sa.Update:
    return alerts.update().where(_OPEN, alerts.c.notify_at.is_not(None), alerts.c.id.in_(ids))
