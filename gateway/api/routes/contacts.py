"""Who is told of a site's alerts, and when."""

from typing import Annotated

from fastapi import Depends

from moodwave.ops.notifying.contacts import Contacts, ContactTest
from moodwave.trial.contacts import (
    Contact,
    ContactChange,
    NewContact,
    Notifications,
    NotificationsChange,
)

from ..access import Coordinator
from ..routing import JsonRouter, ReasonQuery

router = JsonRouter("Contacts")


def _contacts(caller: Coordinator, site: str) -> Contacts:
    return Contacts(caller.connections, caller.site(site).id, caller.user.id)


AtSite = Annotated[Contacts, Depends(_contacts)]


@router.get("/sites/{site}/notifications")
def get_notifications(contacts: AtSite) -> Notifications:
    """A site's contacts in their order, its limit and its digest hour."""
    return contacts.notifications()


@router.patch("/sites/{site}/notifications")
def change_notifications(contacts: AtSite, body: NotificationsChange) -> Notifications:
    """Change a site's limit or its digest hour."""
    return contacts.change_notifications(body)


@router.post("/sites/{site}/contacts", status_code=201)
def add_contact(contacts: AtSite, body: NewContact) -> Contact:
    """Add a contact. If it is the site's first, it is told of the open alerts at once."""
    return contacts.add(body)


@router.patch("/sites/{site}/contacts/{contact}")
def change_contact(contacts: AtSite, contact: str, body: ContactChange) -> Contact:
    """Rename a contact, move it in the order, or change whether it gets the digest."""
    return contacts.change(contact, body)


@router.delete("/sites/{site}/contacts/{contact}")
def remove_contact(contacts: AtSite, contact: str, reason: ReasonQuery = "") -> None:
    """Remove a contact. An alert that has yet to reach it goes to the next."""
    contacts.remove(contact, reason)


@router.post("/sites/{site}/contacts/{contact}/test")
def test_contact(contacts: AtSite, contact: str) -> ContactTest:
    """Send a test message, and wait up to 20 s to say whether it was delivered."""
    return contacts.test(contact)
