"""Who is told of a site's alerts, in what order, and how often."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Annotated

from msgspec import UNSET, Struct, UnsetType

from moodwave.events import doc
from moodwave.trial.requests import Reason, Request

EMAIL = "E-mail"
MOST_CONTACTS = 20
LONGEST_LIMIT = timedelta(days=1)
LONGEST_RETRY = timedelta(minutes=2)
BURST, PACE = 5, timedelta(minutes=1)
"""A contact gets this many messages at once, then one in each `PACE` with all that has gathered."""

ContactName = Annotated[
    str, doc("A member of staff or a role, such as `Duty nurse`.", pattern=r"\S", max_length=100)
]
Position = Annotated[int, doc("1 is told first.", ge=1, le=MOST_CONTACTS)]
WantsDigest = Annotated[bool, doc("Whether it gets the daily digest too.")]
LimitMinutes = Annotated[
    int,
    doc(
        "How long a contact has to take an alert before the next is told.",
        ge=1,
        le=LONGEST_LIMIT // timedelta(minutes=1),
    ),
]
DigestHour = Annotated[int, doc("The hour of the daily digest, by the site's clock.", ge=0, le=23)]


class Contact(Struct, kw_only=True, frozen=True):
    """Someone to tell. A webhook's address holds its secret, so it is never shown."""

    id: str
    site: str
    position: Position
    name: str
    channel: Annotated[str, doc("`E-mail`, `Webhook`, or a service such as `Slack`.")]
    email: str | None
    digest: WantsDigest
    reached_at: Annotated[datetime | None, doc("When its server last accepted a message.")] = None
    error: Annotated[str | None, doc("Why the latest attempt failed, if it did.")] = None


class Notifications(Struct, kw_only=True, frozen=True):
    """Who hears of a site's alerts, and when. A null `digest_hour` is no digest."""

    site: str
    limit_minutes: LimitMinutes = 15
    digest_hour: DigestHour | None = 8
    contacts: tuple[Contact, ...] = ()

    @property
    def limit(self) -> timedelta:
        return timedelta(minutes=self.limit_minutes)


class NewContact(Request, kw_only=True):
    """It goes to the end of the site's list."""

    name: ContactName
    address: Annotated[
        str,
        doc(
            "An e-mail address, or a webhook's URL.",
            max_length=2000,
            examples=["duty@clinic.example"],
        ),
    ]
    digest: WantsDigest = True
    reason: Reason = ""


class ContactChange(Request, kw_only=True):
    """What is left out stays as it is. For another address, add a contact and remove this one."""

    name: ContactName | UnsetType = UNSET
    position: Position | UnsetType = UNSET
    digest: WantsDigest | UnsetType = UNSET
    reason: Reason = ""


class NotificationsChange(Request, kw_only=True):
    """What is left out stays as it is. A null `digest_hour` turns the digest off."""

    limit_minutes: LimitMinutes | UnsetType = UNSET
    digest_hour: DigestHour | UnsetType | None = UNSET
    reason: Reason = ""


def next_contact(
    contacts: Sequence[Contact], last_turns: Mapping[str, int], being_tried: Collection[str]
) -> Contact | None:
    """The first who has had no turn at an alert, or else the one whose turn is longest ago.

    Those whom an earlier message about it has yet to reach are passed over.
    """
    free = (contact for contact in contacts if contact.id not in being_tried)
    return min(free, key=lambda contact: last_turns.get(contact.id, -1), default=None)


def retry_delay(attempts: int) -> timedelta:
    """2 s after the first failure, and twice as long after each further one."""
    return min(LONGEST_RETRY, timedelta(seconds=2 ** min(attempts, 16)))
