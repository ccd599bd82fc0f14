"""Files each recording's counts under its participant, and summarises the days they bear on."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta

from msgspec import Struct, field

from moodwave.actigraphy.clock import instant
from moodwave.actigraphy.day import LOOK_AHEAD_MIN, RHYTHM_DAYS, span_of, summarise_day
from moodwave.actigraphy.sleep import SleepAlgorithm
from moodwave.events import Event, derive_id
from moodwave.events.activity import AccelerationChunk, ActivitySummary, CountsChunk
from moodwave.streaming.ordering import KEEP_S, PATIENCE
from moodwave.streaming.stage import Context, Stage, Work

from .minutes import Epochs, Minutes
from .sources import Source

SUMMARISE_EVERY_S = 3600
"""A live recording is summarised each time this much of it has come, and when it pauses or ends."""


class Options(Struct, frozen=True):
    sleep_algorithm: SleepAlgorithm = "cole-kripke"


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
    inputs = (CountsChunk, AccelerationChunk)
    outputs = (ActivitySummary,)
    state_type = Recording
    gather_s = 0.5

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._options = context.options_for(self.name, Options)

    def state_key(self, event: CountsChunk | AccelerationChunk) -> str:
        return f"{event.key}/{event.device}/{event.recording}"

    def handle_batch(self, batch: Sequence[Work[Recording]]) -> list[list[Event]]:
        arrived = []
        for state, chunks in batch:
            first = chunks[0]
            state.site, state.participant, state.owner = first.site, first.participant, first.key
            state.ended |= any(chunk.final for chunk in chunks)
            arrived.append((state, [each for c in chunks for each in state.source.accept(c)]))
        minutes = {state.owner: Minutes(self.context.store, state.owner) for state, _ in batch}
        for state, epochs in arrived:
            self._file(state, epochs, minutes[state.owner])
        for each in minutes.values():
            each.save()

        results: list[list[Event]] = []
        done: dict[str, set[date]] = {owner: set() for owner in minutes}
        for state, _ in batch:
            due = state.ended or state.unsummarised_s >= SUMMARISE_EVERY_S
            own = self._summarise(state, minutes[state.owner], done[state.owner]) if due else ()
            results.append(list(own))
        return results

    def wake_at(self, state: Recording, now: datetime) -> datetime | None:
        return now + PATIENCE if state.stale_days or state.source.order.waiting else None

    def wake(self, state: Recording, now: datetime) -> Iterator[ActivitySummary]:
        minutes = Minutes(self.context.store, state.owner)
        self._file(state, state.source.give_up(), minutes)
        minutes.save()
        return self._summarise(state, minutes, set())

    def keep_s(self, state: Recording) -> int:
        return KEEP_S

    def _file(self, state: Recording, arrived: list[Epochs], minutes: Minutes) -> None:
        zone = self.context.registry.time_zone(state.site)
        for epochs in arrived:
            minutes.add(epochs)
            first = instant(epochs.minutes[0] - LOOK_AHEAD_MIN, zone).date()
            days = (instant(epochs.minutes[-1], zone).date() - first).days + RHYTHM_DAYS
            state.stale_days.update(first + timedelta(later) for later in range(days))
            state.unsummarised_s += epochs.counts.size * epochs.epoch_s

    def _summarise(
        self, state: Recording, minutes: Minutes, done: set[date]
    ) -> Iterator[ActivitySummary]:
        """The recording's stale days, except those already `done` in this batch."""
        zone = self.context.registry.time_zone(state.site)
        days = sorted(state.stale_days - done)
        done.update(days)
        state.stale_days, state.unsummarised_s = set(), 0
        for day in days:
            summed = minutes.totals(span_of(day, zone))
            if summary := summarise_day(summed, day, zone, self._options.sleep_algorithm):
                summary.site, summary.participant = state.site, state.participant
                summary.id = derive_id(summary.algorithm, state.owner, day, summary.revision)
                yield summary
