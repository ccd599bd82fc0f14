"""What reached the archive lately, as events again. `first_days` bounds the search at each site."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import date, datetime
from itertools import pairwise
from typing import Any, TypeVar

import pyarrow as pa

from moodwave.archive.archive import Archive, Selection
from moodwave.archive.columns import ATTRIBUTION_COLUMNS, attributions_in, to_events
from moodwave.events import Chunk, EegChunk, Event
from moodwave.streaming.ordering import ABANDONED_AFTER

E = TypeVar("E", bound=Event)

_CLUES = [*ATTRIBUTION_COLUMNS, "time", "received_at"]


class Recent:
    def __init__(self, archive: Archive, first_days: Mapping[str, date], since: datetime) -> None:
        self._archive, self._first_days, self._since = archive, first_days, since

    def received(self, kind: type[E]) -> Iterator[E]:
        """Those received since the moment, in order within each day."""
        return self._read(kind, lambda table: [at >= self._since for at in _receipts(table)])

    def of_days(self, kind: type[E]) -> Iterator[E]:
        """All in the days that are searched: for events that do not say when they were made."""
        return self._read(kind, lambda table: [True] * table.num_rows)

    def eeg_attributions(self) -> dict[str, bool]:
        """Those with a chunk received since the moment, and whether each was given up as silent."""
        receipts: dict[str, list[datetime]] = defaultdict(list)
        for selection in self._days(EegChunk):
            for table in self._archive.read(EegChunk.type_name(), selection, _CLUES):
                for attribution, at in zip(attributions_in(table), _receipts(table), strict=True):
                    receipts[attribution].append(at)
        return {
            attribution: any(b - a > ABANDONED_AFTER for a, b in pairwise(sorted(times)))
            for attribution, times in receipts.items()
            if max(times) >= self._since
        }

    def eeg(self, attributions: Collection[str]) -> Iterator[EegChunk]:
        """These recordings whole."""
        return self._read(EegChunk, lambda t: [of in attributions for of in attributions_in(t)])

    def _read(self, kind: type[E], wanted: Callable[[Any], list[bool]]) -> Iterator[E]:
        name = kind.type_name()
        for selection in self._days(kind):
            if any(any(wanted(table)) for table in self._archive.read(name, selection, _CLUES)):
                events = (
                    event
                    for table in self._archive.read(name, selection)
                    for event in to_events(kind, table.filter(pa.array(wanted(table), pa.bool_())))
                )
                yield from sorted(events, key=order_of_receipt)

    def _days(self, kind: type[Event]) -> Iterator[Selection]:
        for site, first_day in self._first_days.items():
            for _, day in sorted(
                self._archive.days(kind.type_name(), Selection([site], None, first_day))
            ):
                yield Selection([site], None, day, day)


def order_of_receipt(event: Event) -> tuple[datetime, int]:
    return event.received_at or event.time, event.first_sample if isinstance(event, Chunk) else 0


def _receipts(table: Any) -> list[datetime]:
    times = zip(table["received_at"].to_pylist(), table["time"].to_pylist(), strict=True)
    return [received_at or time for received_at, time in times]
