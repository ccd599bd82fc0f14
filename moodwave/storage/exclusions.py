"""What the services must pass over, however it is replayed or uploaded again."""

from collections.abc import Iterable

from moodwave.events import Event, Refusal
from moodwave.events.attribution import attribution_of
from moodwave.events.fusion import Alert
from moodwave.storage.attributions import Attributions
from moodwave.storage.registry import Registry
from moodwave.trial.attribution import RETIRED, Status


class Exclusions:
    """`event in exclusions` tells whether a stage must drop an event."""

    def __init__(self, registry: Registry) -> None:
        self.withdrawn = registry.withdrawn()
        self.set_aside = Attributions(registry.database).set_aside()

    def __contains__(self, event: Event) -> bool:
        return self.status_of(event) != "active" or self._names_withdrawn(event)

    def status_of(self, event: Event) -> Status:
        if not self.set_aside:
            return "active"
        return self.set_aside.get(attribution_of(event) or "", "active")

    def is_erased(self, event: Event) -> bool:
        """Whether no store may keep it. Raw data that is being moved may be someone else's."""
        status = self.status_of(event)
        if event.uplink and status in RETIRED:
            return False
        return status == "erased" or self._names_withdrawn(event)

    def belongs_in_archive(self, event: Event) -> bool:
        """Raw data waits there for its owner. Results are kept only while they stand.

        An alert goes there once it has its person. Until then an erasure would not find it.
        """
        if isinstance(event, Alert) and not event.participant:
            return False
        return not self.is_erased(event) if event.uplink else event not in self

    def covers(self, owners: Iterable[str]) -> bool:
        """Whether any of these participants and attributions has been erased."""
        return any(
            name in self.withdrawn or self.set_aside.get(name) == "erased" for name in owners
        )

    def _names_withdrawn(self, event: Event) -> bool:
        if isinstance(event, Refusal | Alert) and not self.withdrawn.isdisjoint(event.candidates):
            return True
        return event.participant in self.withdrawn
