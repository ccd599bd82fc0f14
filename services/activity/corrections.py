"""The corrections that a participant's minutes have been through.

Noting one is the single write that makes it hold, so whatever follows can be done again.
"""

from collections.abc import Iterable

from msgspec import Struct

from moodwave.events.attribution import attribution_in
from moodwave.storage.store import Erasure, Store, Table

Extent = tuple[int, int]
"""A first and a last minute that have data, within one UTC day."""


class Corrections(Struct):
    revision_offset: int = 0
    """Added to a day's seconds of data. Each correction raises it by more than a day can lose."""
    retracted: dict[str, list[Extent]] = {}
    """For each attribution that no longer stands, where its minutes lay."""
    zone_change: str = ""
    """The id of the latest."""

    def excludes(self, source: str) -> bool:
        return bool(self.retracted) and attribution_in(source) in self.retracted


CORRECTIONS = Table("activity-corrections", Corrections, Erasure.BY_KEY)


def corrections_of(store: Store, participants: Iterable[str]) -> dict[str, Corrections]:
    wanted = list(dict.fromkeys(participants))
    found = store.get_many(CORRECTIONS, wanted)
    return {participant: found.get(participant) or Corrections() for participant in wanted}
