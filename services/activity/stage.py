"""Files each recording's counts under its participant, and summarises the days they bear on."""

from collections.abc import Collection, Iterator, Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Annotated

from msgspec import Struct, field

from moodwave.actigraphy.clock import instant
from moodwave.actigraphy.day import (
    LOOK_AHEAD_MIN,
    RHYTHM_DAYS,
    empty_day,
    night_and_day,
    span_of,
    summarise_day,
)
from moodwave.actigraphy.sleep import SleepAlgorithm, algorithm_for
from moodwave.events import Event, derive_id, doc
from moodwave.events.activity import AccelerationChunk, ActivitySummary, CountsChunk
from moodwave.events.corrections import Correction, Retraction, ZoneChange
from moodwave.streaming.ordering import KEEP_S, PATIENCE
from moodwave.streaming.stage import Context, Stage, Work

from .corrections import corrections_of
from .minutes import Epochs, Minutes
from .sources import Source

SUMMARISE_EVERY_S = 3600
"""A live recording is summarised each time this much of it has come, and when it pauses or ends."""
_UTC_OFFSETS_MIN = (-12 * 60, 14 * 60)
"""The least and the greatest of any zone."""


class Options(Struct, frozen=True):
    sleep_algorithm: Annotated[
        SleepAlgorithm, doc("Scores ActiGraph's counts, and those that name no monitor.")
    ] = "cole-kripke"


class Recording(Struct):
    site: str = ""
    participant: str | None = None
    owner: str = ""
    source: Source = field(default_factory=Source)
    stale_days: set[date] = field(default_factory=set)
    unsummarised_s: int = 0
    ended: bool = False


class Activity(Stage[Recording]):
    name = "activity"
    inputs = (CountsChunk, AccelerationChunk, Retraction, ZoneChange)
    outputs = (ActivitySummary,)
    state_type = Recording
    gather_s = 0.5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._options = context.options_for(self.name, Options)

    def state_key(self, event: CountsChunk | AccelerationChunk | Correction) -> str:
        if isinstance(event, Correction):
            return event.key
        return f"{event.key}/{event.device}/{event.recording}"

    def handle_batch(self, batch: Sequence[Work[Recording]]) -> list[list[Event]]:
        """Corrections go first, so that no summary in the batch draws on what they undo."""
        results: list[list[Event]] = [[] for _ in batch]
        recordings = []
        for (state, events), own in zip(batch, results, strict=True):
            first = events[0]
            state.site, state.participant, state.owner = first.site, first.participant, first.key
            if isinstance(first, Correction):
                own += (summary for event in events for summary in self._correct(state, event))
            else:
                state.ended |= any(chunk.final for chunk in events)
                arrived = [epochs for chunk in events for epochs in state.source.accept(chunk)]
                recordings.append((state, arrived, own))
        minutes = self._minutes([state.owner for state, _, _ in recordings])
        for state, arrived, _ in recordings:
            self._file(state, arrived, minutes[state.owner])
        for of_owner in minutes.values():
            of_owner.save()

        done: dict[str, set[date]] = {owner: set() for owner in minutes}
        for state, _, own in recordings:
            if state.ended or state.unsummarised_s >= SUMMARISE_EVERY_S:
                state.stale_days -= done[state.owner]
                done[state.owner] |= state.stale_days
                own += self._summarise(state, minutes[state.owner])
        return results

    def wake_at(self, state: Recording, now: datetime) -> datetime | None:
        return now + PATIENCE if state.stale_days or state.source.order.waiting else None

    def wake(self, state: Recording, now: datetime) -> Iterator[ActivitySummary]:
        minutes = self._minutes([state.owner])[state.owner]
        self._file(state, state.source.give_up(), minutes)
        minutes.save()
        return self._summarise(state, minutes)

    def keep_s(self, state: Recording) -> int:
        return KEEP_S

    def _minutes(self, owners: Sequence[str]) -> dict[str, Minutes]:
        store = self.context.store
        corrections = corrections_of(store, owners)
        return {owner: Minutes(store, owner, corrections[owner]) for owner in corrections}

    def _correct(self, state: Recording, event: Retraction | ZoneChange) -> list[ActivitySummary]:
        if isinstance(event, Retraction) and event.modality != "activity":
            return []
        self.context.registry.refresh()
        zone = self.context.registry.time_zone(state.site)
        minutes = self._minutes([state.owner])[state.owner]
        maybe_emptied: set[date] = set()
        if isinstance(event, Retraction):
            for first, last in minutes.retract(event):
                maybe_emptied.update(_days(first, last, zone))
                state.stale_days.update(_days_drawing_on(first, last, zone))
        else:
            west, east = _UTC_OFFSETS_MIN  # which zone the days were summarised in is not known
            for first, last in minutes.change_zone(event):
                maybe_emptied.update(_days(first + west, last + east, UTC))
            state.stale_days |= maybe_emptied
        return list(self._summarise(state, minutes, maybe_emptied))

    def _file(self, state: Recording, arrived: list[Epochs], minutes: Minutes) -> None:
        zone = self.context.registry.time_zone(state.site)
        minutes.load(epochs.minutes for epochs in arrived)
        for epochs in arrived:
            if minutes.add(epochs):
                first, last = epochs.minutes[0], epochs.minutes[-1]
                state.stale_days.update(_days_drawing_on(first, last, zone))
                state.unsummarised_s += epochs.counts.size * epochs.epoch_s

    def _summarise(
        self, state: Recording, minutes: Minutes, maybe_emptied: Collection[date] = ()
    ) -> Iterator[ActivitySummary]:
        """The stale days that have data, and those that may have had a summary and have none."""
        zone = self.context.registry.time_zone(state.site)
        spans = {day: span_of(day, zone) for day in sorted(state.stale_days)}
        state.stale_days, state.unsummarised_s = set(), 0
        minutes.load(spans.values())
        for day, span in spans.items():
            summed = minutes.totals(span)
            monitor = minutes.main_monitor(night_and_day(day, zone))
            algorithm = algorithm_for(monitor, self._options.sleep_algorithm)
            summary = summarise_day(summed, day, zone, algorithm)
            if summary is None and day in maybe_emptied:
                summary = empty_day(summed, day, zone, algorithm)
            if summary:
                summary.site, summary.participant = state.site, state.participant
                summary.revision += minutes.revision_offset
                summary.id = derive_id(summary.algorithm, state.owner, day, summary.revision)
                yield summary


def _days(first_minute: int, last_minute: int, zone: tzinfo, more: int = 0) -> list[date]:
    """The local days from one minute to another, and `more` after them."""
    first, last = (instant(minute, zone).date() for minute in (first_minute, last_minute))
    return [first + timedelta(later) for later in range((last - first).days + 1 + more)]


def _days_drawing_on(first_minute: int, last_minute: int, zone: tzinfo) -> list[date]:
    return _days(first_minute - LOOK_AHEAD_MIN, last_minute, zone, RHYTHM_DAYS - 1)
