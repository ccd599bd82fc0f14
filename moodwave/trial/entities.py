"""Who and what is in a trial: studies, sites, participants, devices and their assignments."""

import re
from datetime import datetime
from typing import Literal, TypeVar

from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.events.base import NAME_PATTERN

T = TypeVar("T")


class TakenError(MoodwaveError):
    """Something else already has this id."""


class NotFoundError(MoodwaveError):
    """Nothing has this id."""


class Study(Struct, kw_only=True, frozen=True):
    id: str
    title: str = ""
    identity_policy: Literal["flag", "enforce"] = "flag"
    false_accept_rate: float = 0.05


class Site(Struct, kw_only=True, frozen=True):
    id: str
    study: str
    title: str = ""
    time_zone: str = "UTC"
    mains_hz: Literal[50, 60] | None = None


class Participant(Struct, kw_only=True, frozen=True):
    id: str
    site: str
    consented_at: datetime | None = None
    consent_version: str = ""


class Withdrawal(Struct, frozen=True):
    """All that is kept of someone who has left."""

    participant: str
    site: str | None
    time: datetime
    actor: str
    devices: tuple[str, ...]
    """Where to look for what may be theirs."""


class Device(Struct, kw_only=True, frozen=True):
    id: str
    site: str
    model: str = ""


class Assignment(Struct, kw_only=True, frozen=True):
    """A device is with a participant from `start` until just before `end`; None is open."""

    device: str
    participant: str
    start: datetime | None = None
    end: datetime | None = None

    @property
    def key(self) -> str:
        return f"{self.participant}/{self.start.timestamp() if self.start else ''}"

    def overlaps(self, other: "Assignment") -> bool:
        starts, ends = filter(None, (self.start, other.start)), filter(None, (self.end, other.end))
        start, end = max(starts, default=None), min(ends, default=None)
        return start is None or end is None or start < end

    def covers(self, when: datetime) -> bool:
        return (self.start is None or self.start <= when) and (self.end is None or when < self.end)


def check_name(what: str, name: str) -> None:
    """Refuse an id that would not be safe in a topic, a key or a path."""
    if not re.search(NAME_PATTERN, name):
        raise MoodwaveError(
            f"{what} {name!r:.80} is not a usable id: start with a letter or digit, then use up to "
            "63 letters, digits, dots, dashes or underscores"
        )


def require(what: str, name: str, found: T | None) -> T:
    if found is None:
        raise MoodwaveError(f"there is no {what} {name!r:.80}: add it first")
    return found
