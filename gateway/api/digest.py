"""Each site's daily digest of missed days and silent devices."""

import threading
from datetime import date, datetime, timedelta

from moodwave.ops.connections import Connections
from moodwave.ops.notifying.notifier import surviving
from moodwave.storage import contacts, deliveries
from moodwave.streaming.worker import utc_now
from moodwave.trial.contacts import Notifications
from moodwave.trial.entities import Site
from moodwave.trial.messages import digest_text

from . import overview

_LOOK_EVERY_S = 30


def keep_posting_digests(connections: Connections, stop: threading.Event) -> None:
    """In a thread of its own: a large site's takes a while, and no alert may wait for that."""
    while not stop.wait(_LOOK_EVERY_S):
        with surviving("the digests"):
            for site in connections.registry.sites():
                with surviving("a digest"):
                    post_digest(connections, site, utc_now())


def post_digest(connections: Connections, site: Site, now: datetime) -> None:
    """Once in the site's day, at its hour or as soon after as the API runs."""
    database, local = connections.database, now.astimezone(connections.registry.time_zone(site.id))

    def due() -> Notifications | None:
        settings, last = contacts.of_site(database, site.id), contacts.digest_day(database, site.id)
        wanted = any(contact.digest for contact in settings.contacts)
        is_time = settings.digest_hour is not None and local.hour >= settings.digest_hour
        # A change of zone can put the day back by one. Any more was a wrong clock.
        done = last in (local.date(), local.date() + timedelta(days=1))
        return settings if wanted and is_time and not done else None

    if not due():
        return
    text = _text(connections, site, now, local.date() - timedelta(days=1))
    with database.transaction(contacts.LOCK):
        if settings := due():  # unless another replica was quicker
            contacts.note_digest(database, settings, local.date())
            for contact in (contact for contact in settings.contacts if contact.digest):
                deliveries.post(database, site.id, contact, "digest", now, text=text)
    deliveries.delete_old(database, now)


def _text(connections: Connections, site: Site, now: datetime, yesterday: date) -> str:
    """A device that is named after a participant is only counted."""
    rows = overview.adherence(connections, site, now, yesterday)
    pseudonyms = [row.participant.casefold() for row in rows]
    silent = [
        None if any(name in report.device.casefold() for name in pseudonyms) else report.device
        for report in overview.device_reports(connections, site, now)
        if report.silent
    ]
    return digest_text(yesterday, [row.missed_in_a_row for row in rows if row.days_due], silent)
