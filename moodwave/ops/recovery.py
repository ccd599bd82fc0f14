"""The job that makes good the loss of Redis. The gateway and the stages wait until it is done.

Each stage falls back on the copies of its states in SQL, and is given again all that came since
`safe_before`. Results have the same ids as before, so readers drop those that they have.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any

import sqlalchemy as sa

from moodwave.archive import open_archive
from moodwave.archive.recent import Recent, order_of_receipt
from moodwave.errors import MoodwaveError
from moodwave.events import Chunk, EegChunk, Event, event_types
from moodwave.events import topics as all_topics
from moodwave.events.activity import ActivitySummary
from moodwave.events.attribution import attribution_of, recording_key
from moodwave.events.cardiac import HrvWindow
from moodwave.events.corrections import Retraction, ZoneChange
from moodwave.events.eeg import EegFeatures
from moodwave.events.fusion import Alert, Marker
from moodwave.events.identity import AttributedEpoch, RecordingAssigned, WearerConfirmed
from moodwave.events.mood import MoodEstimate, MoodSummary
from moodwave.ops.connections import Connections
from moodwave.storage import jobs
from moodwave.storage.attributions import Attributions
from moodwave.storage.database import Database, batches
from moodwave.storage.generation import bus_is_lost, note_bus_lost, safe_before
from moodwave.storage.schema import alerts, attributions
from moodwave.storage.store import Store
from moodwave.storage.unarchived import unarchived
from moodwave.streaming.bus import Bus, publish_events
from moodwave.streaming.ordering import KEEP_S
from moodwave.streaming.resting_states import RestingStates
from moodwave.streaming.stage import Stage, Stateless, input_topics, installed_stages, load_stage

log = logging.getLogger(__name__)

_OLD_SERVICES_STOP_S = 2.0
_ARCHIVE_CATCHES_UP_S = 120
_AT_ONCE = 200
_READ_IN_ORDER = (Chunk, EegFeatures, AttributedEpoch, MoodEstimate)
_RESULTS = (MoodSummary, HrvWindow, ActivitySummary, WearerConfirmed, Marker)
"""What days are made of. A stage whose state is safe in SQL does not publish them again."""


def recover(connections: Connections, _subject: str) -> None:
    since = datetime.fromtimestamp(safe_before(connections.store.database), UTC)
    log.warning("Redis has lost its data: going over all since %s again", f"{since:%F %T} UTC")
    stages = [load_stage(name) for name in installed_stages()]
    stages = [stage for stage in stages if stage.state_type is not Stateless]
    if is_new_bus := bus_is_lost(connections.database):
        connections.bus.prepare(all_topics())
        for stage in stages:
            partition_of = partial(connections.bus.partition_of, input_topics(stage)[0])
            RestingStates(connections.store, stage.name).repartition(partition_of)
    if connections.on_kafka and not is_new_bus:
        for stage in stages:
            connections.bus.seek(stage.name, input_topics(stage), since.timestamp())
    else:
        _replay_from_archive(connections, stages, since)
    note_bus_lost(connections.database, False)
    log.warning("Redis is rebuilt")


def _replay_from_archive(
    connections: Connections, stages: list[type[Stage[Any]]], since: datetime
) -> None:
    """The embedded bus went with Redis, and a restore has none of the old bus."""
    bus, store, archive = connections.bus, connections.store, open_archive(connections.context())
    time.sleep(_OLD_SERVICES_STOP_S)
    for events in unarchived(store):
        archive.write(events)
        _publish(bus, (event for event in events if event.feed))
    moved = jobs.subjects_since(store.database, jobs.REATTRIBUTION, since)
    sites = [site.id for site in connections.registry.sites()]
    first_days = _first_days(store.database, sites, since, moved)
    recent = Recent(archive, first_days, since)
    _publish(bus, (event for event in recent.of_days(Retraction) if event.retracted in moved))
    filed = set(store.database.column(sa.select(alerts.c.id)))
    _publish(
        bus, (alert for alert in recent.of_days(Alert) if (alert.revises or alert.id) not in filed)
    )
    for result_type in (ZoneChange, *_RESULTS):
        _publish(bus, recent.received(result_type))
    for stage in stages:  # what has come since the loss would be ahead of its turn
        in_order = {kind.topic for kind in stage.inputs if issubclass(kind, _READ_IN_ORDER)}
        bus.seek(stage.name, sorted(in_order), None)
    _wait_for_archive(bus)
    _publish(bus, _uploads(recent))
    _publish(bus, _eeg_afresh(store, stages, recent))
    _publish(bus, recent.received(RecordingAssigned))


def _uploads(recent: Recent) -> Iterator[Event]:
    """All but EEG."""
    messages: list[Event] = []
    for kind in event_types():
        if kind.uplink and kind.topic != "command" and not issubclass(kind, Chunk):
            messages += recent.received(kind)
        elif kind.uplink and issubclass(kind, Chunk) and kind is not EegChunk:
            yield from recent.received(kind)
    yield from sorted(messages, key=order_of_receipt)


def _eeg_afresh(store: Store, stages: list[type[Stage[Any]]], recent: Recent) -> Iterator[Event]:
    """EEG passes several stages, whose copies differ in age, so they all begin it again.

    A recording that was given up as silent and then resumed keeps its states: only they know that.
    """
    recordings = recent.eeg_attributions()
    afresh = {attribution for attribution, resumed in recordings.items() if not resumed}
    for chunk in recent.eeg(recordings):
        if (attribution := attribution_of(chunk)) in afresh:
            afresh.remove(attribution)
            for stage in stages:
                RestingStates(store, stage.name).delete([recording_key(chunk)])
        yield chunk


def _first_days(
    database: Database, sites: list[str], since: datetime, moved: set[str]
) -> dict[str, date]:
    """For each site, the earliest day that data received since then can be about."""
    table, columns = Attributions(database), attributions.c
    may_go_on = ~columns.ended & (columns.received_at >= since - timedelta(seconds=KEEP_S))
    starts = defaultdict(list, {site: [since] for site in sites})
    for row in (
        *table.where((columns.received_at >= since) | may_go_on),
        *table.among(moved).values(),
    ):
        starts[row.site].append(row.recording_start)
    return {site: (min(times) - timedelta(days=1)).date() for site, times in starts.items()}


def _wait_for_archive(bus: Bus) -> None:
    """The chunks that the stages have been moved past must be there to be replayed."""
    topics = sorted(
        {kind.topic for kind in event_types() if kind.uplink and issubclass(kind, Chunk)}
    )
    deadline = time.monotonic() + _ARCHIVE_CATCHES_UP_S
    while bus.lag("archive", topics):
        if time.monotonic() > deadline:
            raise MoodwaveError("the archive service has not stored what is on the bus: start it")
        time.sleep(0.1)


def _publish(bus: Bus, events: Iterable[Event]) -> None:
    for batch in batches(events, _AT_ONCE):
        publish_events(bus, batch)
