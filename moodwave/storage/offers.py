"""What a person's arm is offered at a given time. It is cheap enough to ask per event."""

from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

from moodwave.events import Event
from moodwave.events.music import Goal
from moodwave.storage.participation import participation_of
from moodwave.storage.protocols import protocol_at
from moodwave.storage.registry import Registry
from moodwave.translatable import translatable
from moodwave.trial.protocol import OFFERS, Experiment, Offer


class Offered(NamedTuple):
    offers: tuple[Offer, ...] = OFFERS
    goal: Goal | None = None
    """None leaves it to the listener."""
    has_experiment: bool = True
    experiment: Experiment | None = None
    """None leaves the lengths to whoever starts a session."""


def offered(registry: Registry, site: str, participant: str | None, when: datetime) -> Offered:
    """Everything, in a study with no protocol. Otherwise nothing while they do not take part."""
    if (protocol := protocol_at(registry, site, when)) is None:
        return Offered()
    person = participation_of(registry, participant or "")
    day = when.astimezone(registry.time_zone(site)).date()
    if person is None or not person.takes_part_on(day):
        return Offered((), None, False)
    arm = person.arm_on(day)
    offers, goal = protocol.offers(arm), protocol.arms[arm].goal if arm in protocol.arms else None
    has_experiment = "music" in offers and protocol.experiment is not None
    return Offered(offers, goal, has_experiment, protocol.experiment)


def is_offered(registry: Registry, offer: Offer, wearers: Collection[str], cause: Event) -> bool:
    """Whether it is offered to everyone who may be wearing a device, whatever its clock says."""
    site, when = cause.site, cause.received_at or cause.time
    return all(offer in offered(registry, site, who, when).offers for who in wearers or [""])


def not_offered(what: str) -> str:
    """It reads the same in every arm, and before the draw."""
    return translatable("{what} is not part of this participant's study at present", what=what)
