"""Files reports, summaries, alerts and refusals in the record, and notes what devices did last.

It reads nothing that comes by the second. Every write gives the same row whatever the order of
events and however often they come, so the stage needs no state.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import partial, reduce
from typing import get_args

from msgspec.structs import replace

from moodwave.events import Event, Refusal, SampledChunk
from moodwave.events.activity import AccelerationChunk, CountsChunk
from moodwave.events.attribution import attribution_of
from moodwave.events.cardiac import HrvWindow
from moodwave.events.commands import ClockWarning
from moodwave.events.fusion import Alert
from moodwave.events.identity import Identity
from moodwave.events.mood import MoodSummary
from moodwave.storage.attributions import Attributions
from moodwave.storage.device_status import DEVICE_STATUS, IDENTITIES, DeviceStatus
from moodwave.storage.refusals import file_refusals
from moodwave.storage.results import AnyReport, file_results
from moodwave.streaming.stage import Stage, Stateless, Work

_SIGNS_OF_LIFE = (Identity, HrvWindow, CountsChunk, AccelerationChunk, ClockWarning)


class Views(Stage[Stateless]):
    name = "views"
    inputs = (Alert, MoodSummary, Refusal, *_SIGNS_OF_LIFE, *get_args(AnyReport))
    state_type = Stateless
    gather_s = 0.5

    def handle_batch(self, batch: Sequence[Work[Stateless]]) -> list[list[Event]]:
        events = [event for work in batch for event in work.events]
        self._file([event for event in events if _is_to_be_filed(event)])
        identities: dict[str, list[Identity]] = defaultdict(list)
        sites: dict[str, dict[str, list[Event]]] = defaultdict(lambda: defaultdict(list))
        for event in events:
            if event.device and isinstance(event, Identity):
                identities[event.device].append(event)
            if event.device and not isinstance(event, Alert | MoodSummary | Refusal):
                sites[event.site][event.device].append(event)
        store = self.context.store
        store.update_many(IDENTITIES, {d: partial(_latest, news) for d, news in identities.items()})
        for site, devices in sites.items():
            changes = {device: partial(_status_with, news) for device, news in devices.items()}
            store.update_many(DEVICE_STATUS, changes, group=site)
        return [[] for _ in batch]

    def _file(self, events: list[Event]) -> None:
        """Under the record's lock, so that nothing slips in behind a correction."""
        if not events:
            return
        store = self.context.store
        with store.database.transaction():
            ids = [attribution_of(event) or "" for event in events]
            rows = Attributions(store.database).among(ids)
            standing = []
            for event, row in zip(events, map(rows.get, ids), strict=True):
                if row and isinstance(event, Refusal) and not event.participant:
                    event.candidates = row.possible_owners
                if row is None or row.status == "active":
                    standing.append(event)
            file_results(store, standing)
            file_refusals(store, (event for event in standing if isinstance(event, Refusal)))


def _is_to_be_filed(event: Event) -> bool:
    """The gateway files its own refusals, before it answers the device."""
    if isinstance(event, Refusal):
        return event.service != "gateway"
    return not isinstance(event, _SIGNS_OF_LIFE)


def _latest(news: list[Identity], found: Identity | None) -> Identity:
    return max(*reversed(news), found or news[0], key=lambda new: (new.time, new.final))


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
