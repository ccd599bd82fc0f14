"""An alert's life: open, taken by someone, closed with an outcome, and perhaps open again."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Struct
from msgspec.structs import replace

from moodwave.events import doc
from moodwave.events.fusion import Alert
from moodwave.trial.entities import TakenError

Status = Literal["open", "taken", "closed"]
Outcome = Literal["reached", "referred", "emergency", "not_reached", "mistake", "other"]
OUTCOMES: dict[Outcome, str] = {
    "reached": "Reached, and no further step was needed",
    "referred": "Reached, and referred for care",
    "emergency": "Emergency services were called",
    "not_reached": "Could not be reached",
    "mistake": "The answer or the data was a mistake",
    "other": "Something else",
}


class ChangedError(TakenError):
    """Someone else has acted on the alert since the caller saw it."""


class Acknowledgement(Struct, frozen=True):
    user: str
    time: datetime
    note: str = ""


class Closure(Acknowledgement, frozen=True, kw_only=True):
    outcome: Outcome


class RaisedAlert(Struct, frozen=True):
    """An alert, and how it stands."""

    participant: Annotated[str | None, doc("Null while it is not known: see `alert.candidates`.")]
    alert: Alert
    acknowledged: Annotated[Acknowledgement | None, doc("Who has taken it.")] = None
    closed: Annotated[Closure | None, doc("Also null if it is from before outcomes.")] = None
    status: Status = "open"
    opened_at: Annotated[datetime | None, doc("When it was raised, or last reopened.")] = None
    attribution: Annotated[str | None, doc("Its report's. Null if that was refused.")] = None
    revision: Annotated[int, doc("From 1. It rises with every change.")] = 1

    @property
    def people(self) -> tuple[str, ...]:
        """Its participant or, while it has none, its candidates."""
        return (self.participant,) if self.participant else self.alert.candidates

    @property
    def standing(self) -> str:
        """In words."""
        by = self.closed or self.acknowledged
        return f"{self.status} by {by.user}" if by else self.status


def taken(raised: RaisedAlert, by: Acknowledgement) -> RaisedAlert:
    """The first to take it has it."""
    return replace(raised, status="taken", acknowledged=by) if raised.status == "open" else raised


def closed(raised: RaisedAlert, by: Closure) -> RaisedAlert:
    if raised.status != "closed":
        first = raised.acknowledged or Acknowledgement(by.user, by.time)
        return replace(raised, status="closed", acknowledged=first, closed=by)
    if raised.closed and replace(raised.closed, time=by.time) == by:
        return raised
    raise ChangedError(f"this alert is already {raised.standing}: reopen it to change the outcome")


def reopened(raised: RaisedAlert, now: datetime) -> RaisedAlert:
    """As if it had just been raised, so the site's contacts are told again."""
    return replace(raised, status="open", acknowledged=None, closed=None, opened_at=now)


def redacted(raised: RaisedAlert, *fields: Literal["user", "note"]) -> RaisedAlert:
    """With these emptied in each step that staff have made."""
    empty = dict.fromkeys(fields, "")
    taking, closing = (by and replace(by, **empty) for by in (raised.acknowledged, raised.closed))
    return replace(raised, acknowledged=taking, closed=closing)


def check_seen(raised: RaisedAlert, seen: int | None, status: Status, user: str) -> bool:
    """Whether a step is still to be made by someone who saw revision `seen`.

    A double click finds its own step made. Any other change is news that they must see first.
    """
    if seen in (None, raised.revision):
        return True
    by = raised.closed or raised.acknowledged
    if (seen, raised.status) == (raised.revision - 1, status) and (not by or by.user == user):
        return False
    raise ChangedError(f"this alert has changed since you saw it: it is now {raised.standing}")
