"""What must not come back after a withdrawal, however it is replayed or uploaded again."""

import re
from collections import defaultdict
from datetime import datetime

from msgspec import Struct

from moodwave.events import Event, RefusedError
from moodwave.events.attribution import recording_of
from moodwave.storage.registry import Registry
from moodwave.storage.store import Erasure, Store, Table


class ErasedUse(Struct, frozen=True):
    """One recording of a device, or a spell in which it was with someone who has withdrawn."""

    device: str
    recording: str | None = None
    start: datetime | None = None
    end: datetime | None = None


ERASED_USES = Table("erased-uses", ErasedUse, Erasure.NOTHING_PERSONAL)


class WithdrawnError(RefusedError):
    """The message belongs to someone who has withdrawn, so not even a dead letter may keep it."""


class Withdrawals:
    """`event in withdrawals` tells whether an event must be dropped."""

    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self.participants = registry.withdrawn()
        self._uses = registry.cached("erased-uses", "", lambda: _by_device(registry.store))

    def __contains__(self, event: Event) -> bool:
        if event.participant in self.participants:
            return True
        if event.participant is not None and event.uplink is None:
            return False
        return any(self._covers(use, event) for use in self._uses.get(event.device or "", ()))

    def passed_through(self, participants: set[str], unowned: set[tuple[str, str]]) -> bool:
        """Whether a stage's state has held anything that must go."""
        return not participants.isdisjoint(self.participants) or any(
            use.recording in recording_names(recording)
            for device, recording in unowned
            for use in self._uses.get(device, ())
        )

    def _covers(self, use: ErasedUse, event: Event) -> bool:
        if use.recording is not None:
            return use.recording in recording_names(recording_of(event))
        if (use.start and event.time < use.start) or (use.end and event.time >= use.end):
            return False
        return not self._registry.wearers(use.device, event.time)


def recording_names(name: str | None) -> set[str]:
    """A recording's name and, if it may be a resumed part, the name that its device gave it."""
    return {name, re.sub(r"\.\d+$", "", name)} if name else set()


def _by_device(store: Store) -> dict[str, list[ErasedUse]]:
    uses = defaultdict(list)
    for use in store.items(ERASED_USES).values():
        uses[use.device].append(use)
    return dict(uses)
