"""Changes to a site's contacts, for the API and the command line alike. Each is audited."""

import secrets
from datetime import UTC, datetime
from typing import Annotated, Any

from msgspec import Struct
from msgspec.structs import replace

from moodwave.errors import MoodwaveError
from moodwave.events import doc
from moodwave.ops.connections import Connections
from moodwave.ops.notifying.addresses import channel_of
from moodwave.ops.notifying.notifier import base_url
from moodwave.ops.notifying.sending import send
from moodwave.storage import audit, contacts, deliveries, escalation
from moodwave.trial import messages
from moodwave.trial.contacts import (
    EMAIL,
    MOST_CONTACTS,
    Contact,
    ContactChange,
    NewContact,
    Notifications,
    NotificationsChange,
)
from moodwave.trial.entities import TakenError, require
from moodwave.trial.requests import given


class ContactTest(Struct, kw_only=True, frozen=True):
    """How a test message fared."""

    delivered: Annotated[bool, doc("The contact's server accepted it. Mail may yet bounce.")]
    detail: Annotated[str, doc("The same in words, with the reason for a failure.")]


class Contacts:
    """Acts for `actor` at one site. It does not check their rights: the caller has."""

    def __init__(self, connections: Connections, site: str, actor: str) -> None:
        self._store, self._database = connections.store, connections.database
        self._settings, self._actor = connections.settings, actor
        self._site = require("site", site, connections.registry.site(site)).id

    def notifications(self) -> Notifications:
        return contacts.of_site(self._database, self._site)

    def change_notifications(self, change: NotificationsChange) -> Notifications:
        with self._database.transaction(contacts.LOCK):
            old = self.notifications()
            contacts.put_settings(self._database, new := replace(old, **given(change)))
            escalation.apply_limit(self._database, new, datetime.now(UTC))
            before, after = (replace(settings, contacts=()) for settings in (old, new))
            self._audit("notifications.change", self._site, change.reason, old=before, new=after)
        return new

    def add(self, new: NewContact) -> Contact:
        address, database = new.address.strip(), self._database
        channel = channel_of(address, self._settings)
        with database.transaction(contacts.LOCK):
            listed = self.notifications().contacts
            if len(listed) >= MOST_CONTACTS:
                raise MoodwaveError(f"a site can have {MOST_CONTACTS} contacts: remove one first")
            for other in listed:
                if contacts.address_of(database, other.id) == address:
                    raise TakenError(f"the contact {other.name} already has this address")
            contact = Contact(
                id=secrets.token_hex(4),
                site=self._site,
                position=len(listed) + 1,
                name=new.name.strip(),
                channel=channel,
                email=address if channel == EMAIL else None,
                digest=new.digest,
            )
            contacts.add(database, contact, address)
            deliveries.adopt_waiting(database, contact)
            self._audit("contact.add", contact.id, new.reason, new=contact)
        return contact

    def change(self, contact: str, change: ContactChange) -> Contact:
        with self._database.transaction(contacts.LOCK):
            old, others = self._find(contact)
            changed = replace(old, **given(change))
            others.insert(changed.position - 1, changed)
            contacts.put_in_order(self._database, others)
            new, _ = self._find(contact)
            self._audit("contact.change", contact, change.reason, old=old, new=new)
        return new

    def remove(self, contact: str, reason: str = "") -> None:
        """An alert that has yet to reach it goes to the next."""
        database, now = self._database, datetime.now(UTC)
        with database.transaction(contacts.LOCK):
            old, others = self._find(contact)
            unsent = deliveries.pending_for(database, contact, now)
            escalation.pass_over(database, (row.id for row in unsent), now)
            deliveries.drop_contact(database, contact, heir=next(iter(others), None))
            contacts.remove(database, contact)
            contacts.put_in_order(database, others)
            self._audit("contact.remove", contact, reason, old=old)

    def test(self, contact: str) -> ContactTest:
        """Send now, and wait for the answer. It is audited first, so none goes unrecorded."""
        database, (found, _) = self._database, self._find(contact)
        address = require("contact", contact, contacts.address_of(database, contact))
        self._audit("contact.test", contact, "", new={"name": found.name})
        error = send(
            address, messages.of_test(self._site, base_url(self._settings)), self._settings
        )
        with database.transaction(contacts.LOCK):
            contacts.note_attempt(database, contact, now := datetime.now(UTC), error)
            if not error:
                deliveries.retry_now(database, contact, now)
        if error:
            return ContactTest(delivered=False, detail=f"Not delivered to {found.name}: {error}.")
        server = "The mail server" if found.email else "Its server"
        detail = f"{server} accepted the test. Check that {found.name} has it."
        return ContactTest(delivered=True, detail=detail)

    def _find(self, contact: str) -> tuple[Contact, list[Contact]]:
        """It, and the site's others in their order."""
        listed = {found.id: found for found in self.notifications().contacts}
        return require("contact", contact, listed.pop(contact, None)), list(listed.values())

    def _audit(self, action: str, subject: str, reason: str, **values: Any) -> None:
        audit.record(self._store, self._actor, action, subject, self._site, reason=reason, **values)
