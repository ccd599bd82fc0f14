"""Works through the outbox of deliveries. Any number of processes may do so at once."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any, get_args

from moodwave.ops.notifying.sending import GIVE_UP_S, send
from moodwave.ops.settings import Settings
from moodwave.storage import contacts, deliveries, escalation
from moodwave.storage.access import local_url
from moodwave.storage.database import Database, DatabaseError
from moodwave.streaming.worker import utc_now
from moodwave.trial import messages

log = logging.getLogger(__name__)

CLAIM_LASTS = timedelta(seconds=GIVE_UP_S + 5)
"""After this, another process takes over from one that died while it was sending."""
_LOOK_EVERY_S = 0.5
_DRAIN_S = 3


def base_url(settings: Settings) -> str:
    """What the links in a message start with."""
    return settings.public_url or local_url(settings.host, settings.http_port)


class Notifier:
    """Each contact is sent to in a thread of its own, so that none waits for another."""

    def __init__(
        self,
        database: Database,
        settings: Settings,
        clock: Callable[[], datetime] = utc_now,
    ) -> None:
        self._database, self._settings, self._clock = database, settings, clock
        self._sending: list[threading.Thread] = []

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(_LOOK_EVERY_S):
            with surviving("notifying"):
                self.step()
        self.wait(_DRAIN_S)

    def step(self) -> None:
        """Pass on the alerts that are due, and start sending what may go now."""
        database = self._database
        self._sending = [thread for thread in self._sending if thread.is_alive()]
        deliveries.drop_needless(database, self._clock())
        escalation.escalate(database, self._clock())
        for contact in deliveries.contacts_due(database, self._clock(), CLAIM_LASTS):
            if contacts.claim(database, contact, self._clock(), CLAIM_LASTS):
                thread = threading.Thread(target=self._serve, args=(contact,), daemon=True)
                thread.start()
                self._sending.append(thread)

    def wait(self, seconds: float) -> None:
        """For what is being sent."""
        deadline = time.monotonic() + seconds
        for thread in self._sending:
            thread.join(max(0, deadline - time.monotonic()))

    def _serve(self, contact: str) -> None:
        """One message, with all that is pending of the most urgent kind that is due."""
        database = self._database
        with surviving("a delivery"):
            pending = deliveries.pending_for(database, contact, self._clock())
            due = {row.kind for row in pending if row.is_due}
            kind = next((kind for kind in get_args(deliveries.Kind) if kind in due), None)
            rows = [row for row in pending if row.kind == kind]
            if rows and (address := contacts.address_of(database, contact)):
                self._note(contact, rows, send(address, self._message(rows), self._settings))
            else:
                contacts.release(database, contact, self._clock(), sent=False)

    def _message(self, rows: Sequence[Any]) -> messages.Message:
        newest, url = rows[-1], base_url(self._settings)
        if newest.kind == "alert":
            return messages.of_alerts(newest.site, [row.alert for row in reversed(rows)], url)
        if newest.kind == "digest":
            return messages.of_digest(newest.site, newest.text, url)
        return messages.of_erased_alerts(newest.site, url)

    def _note(self, contact: str, rows: Sequence[Any], error: str | None) -> None:
        """Whoever is reached has the whole limit. Whoever is not is passed over at once."""
        database, now, site = self._database, self._clock(), rows[0].site
        if error:
            log.warning("a message to contact %s of site %s failed: %s", contact, site, error)
        with database.transaction(contacts.LOCK):
            deliveries.note_attempt(database, rows, now, error)
            contacts.note_attempt(database, contact, now, error)
            contacts.release(database, contact, now, sent=not error)
            of_alerts = [row for row in rows if row.alert]
            if error:
                escalation.pass_over(database, (r.id for r in of_alerts if not r.attempts), now)
            else:
                until = now + contacts.of_site(database, site).limit
                escalation.postpone(database, (row.alert for row in of_alerts), until)


@contextmanager
def surviving(work: str) -> Iterator[None]:
    """No error may end the threads that tell people. What was not done is still due."""
    try:
        yield
    except DatabaseError as error:
        log.warning("%s is waiting: %s", work, error)
    except Exception:
        log.exception("%s failed, and will be tried again", work)
