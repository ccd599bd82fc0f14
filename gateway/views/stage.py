"""Folds results into the tables of `moodwave.storage.views`.

It reads nothing that comes by the second. Every write gives the same row whatever the order of
events and however often they come, so the stage needs no state.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime
from functools import partial, reduce
from typing import TypeVar, get_args

from msgspec.structs import replace

from moodwave.events import Event, SampledChunk
from moodwave.events.activity import AccelerationChunk, CountsChunk
from moodwave.events.cardiac import HrvWindow
from moodwave.events.commands import ClockWarning
from moodwave.events.fusion import Alert, DailyRecord
from moodwave.events.identity import Identity
from moodwave.events.mood import MoodSummary
from moodwave.storage import views
from moodwave.storage.store import Table
from moodwave.storage.views import AnyReport, Day, DeviceStatus, Month
from moodwave.streaming.stage import Stage, Stateless, Work

T = TypeVar("T")
Row = TypeVar("Row")
_Grouped = dict[str, dict[str, list[T]]]
"""By a table's group, and then by its key."""

GOOD_QUALITY = 70
GOOD_USABLE_SHARE = 0.5


class Views(Stage[Stateless]):
    name = "views"
    inputs = (
        DailyRecord,
        Alert,
        MoodSummary,
        Identity,
        HrvWindow,
        CountsChunk,
        AccelerationChunk,
        ClockWarning,
        *get_args(AnyReport),
    )
    state_type = Stateless
    gather_s = 0.5

    def handle_batch(self, batch: Sequence[Work[Stateless]]) -> list[list[Event]]:
        months: _Grouped[tuple[date, Event]] = defaultdict(lambda: defaultdict(list))
        identities: _Grouped[Identity] = defaultdict(lambda: defaultdict(list))
        devices: _Grouped[Event] = defaultdict(lambda: defaultdict(list))
        for event in (event for work in batch for event in work.events):
            if event.participant:
                self._file(event, event.participant)
                if day := self._day_of(event):
                    months[views.month_group(event.site, day)][event.participant] += [(day, event)]
            if event.device and isinstance(event, Identity):
                identities[""][event.device].append(event)
            if event.device and not isinstance(event, DailyRecord | Alert | MoodSummary):
                devices[event.site][event.device].append(event)
        self._fold(views.IDENTITIES, identities, _latest)
        self._fold(views.MONTHS, months, _month_with)
        self._fold(views.DEVICE_STATUS, devices, _status_with)
        return [[] for _ in batch]

    def _fold(
        self, table: Table[Row], news: _Grouped[T], fold: Callable[[list[T], Row | None], Row]
    ) -> None:
        for group, by_key in news.items():
            changes = {key: partial(fold, each) for key, each in by_key.items()}
            self.context.store.update_many(table, changes, group=group)

    def _file(self, event: Event, participant: str) -> None:
        store = self.context.store
        if isinstance(event, Alert):
            new = views.RaisedAlert(participant, event)
            store.update(views.ALERTS, event.id, lambda found: found or new, group=event.site)
        elif isinstance(event, MoodSummary):
            key = f"{event.recorded_by}/{event.recording}"
            store.put(views.RECORDINGS, key, event, group=participant)
        elif isinstance(event, AnyReport):
            store.put(views.REPORTS, event.id, views.Filed(event), group=participant)

    def _day_of(self, event: Event) -> date | None:
        if isinstance(event, MoodSummary):
            return event.start.astimezone(self.context.registry.time_zone(event.site)).date()
        return event.day if isinstance(event, DailyRecord) else None


def _month_with(dated: list[tuple[date, Event]], found: Month | None) -> Month:
    month = found or Month()
    for day, event in dated:
        known = month.days.get(day.day)
        if isinstance(event, MoodSummary):
            month.good_signal[day.day] = month.good_signal.get(day.day) or _is_good(event)
        elif isinstance(event, DailyRecord) and (known is None or known.revision < event.revision):
            month.days[day.day] = Day(
                event.revision, bool(event.present), event.missing, event.status, event.level
            )
    return month


def _latest(news: list[Identity], found: Identity | None) -> Identity:
    return max(*reversed(news), found or news[0], key=lambda each: (each.time, each.final))


def _is_good(recording: MoodSummary) -> bool:
    quality, share = recording.quality or 0, recording.usable_share or 0
    return quality >= GOOD_QUALITY and share >= GOOD_USABLE_SHARE


def _status_with(events: list[Event], found: DeviceStatus | None) -> DeviceStatus:
    return reduce(_after, events, found or DeviceStatus())


def _after(status: DeviceStatus, event: Event) -> DeviceStatus:
    if isinstance(event, ClockWarning):
        if status.clock_checked_at and status.clock_checked_at >= event.time:
            return status
        return replace(status, clock_checked_at=event.time, clock_ahead_s=event.ahead_s)
    if isinstance(event, Identity) and (
        status.eeg_at is None or (event.time, event.final) > (status.eeg_at, not status.recording)
    ):
        status = replace(status, eeg_at=event.time, recording=not event.final)
    end = min(_end_of(event), event.received_at or datetime.max.replace(tzinfo=UTC))
    return replace(status, last_data_at=max(end, status.last_data_at or end))


def _end_of(event: Event) -> datetime:
    if isinstance(event, SampledChunk):
        return event.time_of(event.end_sample)
    return event.end if isinstance(event, HrvWindow) else event.time
