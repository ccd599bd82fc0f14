"""Fusion's evidence: names the source of each part, and gathers again what release 1 let go."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo

import pyarrow.compute as pc

from moodwave.archive import Selection
from moodwave.archive.columns import to_events
from moodwave.assessment.evidence import INPUTS, Evidence, MarkerReading, day_of, start_of
from moodwave.events import Event, RefusedError
from moodwave.events.cardiac import HrvWindow
from moodwave.ops.upgrade.migration import Migration
from moodwave.storage import Erasure, Table

TABLE = Table("fusion-evidence", Evidence, Erasure.BY_GROUP, 2, {1: lambda row: row})
_EXPIRED = b"\x01\x81\xa7expired\xc3"
"""The whole of a row whose evidence had been let go."""
_DAY = timedelta(days=1)


def labelled(
    migration: Migration, rows: dict[str, bytes], reports: list[Event]
) -> dict[str, bytes]:
    """Without its report's id, a reading would count twice if that were sent again."""
    sources: dict[tuple[str, MarkerReading], list[MarkerReading]] = defaultdict(list)
    for report in reports:
        for marker, [reading] in Evidence().add([report], UTC).readings.items():
            sources[marker, MarkerReading(reading.time_s, reading.value)].append(reading)
    days = {day: TABLE.read(body) for day, body in rows.items()}
    for evidence in days.values():
        evidence.readings = {
            marker: sorted(new for old in readings for new in sources.get((marker, old), [old]))
            for marker, readings in evidence.readings.items()
        }
        keys = {
            key: migration.labels.key_of(key, "eeg", datetime.fromtimestamp(recording.end_s, UTC))
            for key, recording in evidence.recordings.items()
        }
        evidence.recordings = {keys[key]: found for key, found in evidence.recordings.items()}
        evidence.confirmed = tuple(sorted(keys.get(key, key) for key in evidence.confirmed))
    return {day: TABLE.write(evidence) for day, evidence in days.items()}


def expired_days(migration: Migration) -> dict[tuple[str, date], set[str]]:
    """For each site and day, whose evidence is gone."""
    found = defaultdict(set)
    for who in migration.registry.participants():
        for day, body in migration.old.stored(TABLE.name, who.id).items():
            if body == _EXPIRED:
                found[who.site, date.fromisoformat(day)].add(who.id)
    return found


def gather_again(migration: Migration, site: str, day: date, participants: set[str]) -> None:
    """A day of which the archive has nothing stays expired, so that its record is not emptied."""
    zone, days = migration.registry.time_zone(site), defaultdict[str, Evidence](Evidence)
    for event in _inputs_of(migration, site, day, zone):
        if event.participant in participants and day_of(event, zone) == day:
            with suppress(RefusedError):
                days[event.participant or ""].add([event], zone)
    for participant, evidence in days.items():
        migration.store.put(TABLE, str(day), evidence, group=participant)


def _inputs_of(migration: Migration, site: str, day: date, zone: tzinfo) -> Iterator[Event]:
    """And a few of the days beside it. Heart windows are most of them, and go by their time."""
    around = Selection([site], None, day - _DAY, day + _DAY)
    within = (pc.field("time") >= start_of(day, zone).astimezone(UTC)) & (
        pc.field("time") < start_of(day + _DAY, zone).astimezone(UTC)
    )
    for kind in INPUTS:
        for table in migration.archive.read(kind.type_name(), around):
            yield from to_events(kind, table.filter(within) if kind is HrvWindow else table)
