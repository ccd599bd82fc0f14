"""Raw recordings out of the archive, each with the participant it is known to belong to."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import TypeVar

import pyarrow as pa

from moodwave.archive.archive import Archive, Selection
from moodwave.archive.columns import ATTRIBUTION_COLUMNS, attributions_in, to_events
from moodwave.events import Chunk, Event, event_types
from moodwave.storage.attributions import Attributions
from moodwave.trial.attribution import Attribution

C = TypeVar("C", bound=Chunk)
E = TypeVar("E", bound=Event)


@dataclass
class Stored:
    """Where one recording lies in the archive."""

    site: str
    device: str
    recording: str
    start: datetime
    attribution: str
    participant: str
    days: set[date] = field(default_factory=set)


def find_recordings(archive: Archive, kind: type[Chunk], selection: Selection) -> list[Stored]:
    """The recordings with data on a selected day and a known wearer, oldest first."""
    found: dict[str, Stored] = {}
    columns = [*ATTRIBUTION_COLUMNS, "start", "participant"]
    for table in archive.read(kind.type_name(), Selection(selection.sites), columns):
        table = table.append_column("attribution", pa.array(attributions_in(table), pa.string()))
        names = ["site", "device", "recording", "start", "attribution", "participant"]
        for row in table.group_by([*names, "day"]).aggregate([]).to_pylist():
            day = row.pop("day")
            found.setdefault(row["attribution"], Stored(**row)).days.add(day)
    for row in Attributions(archive.context.store.database).among(found).values():
        found[row.id].participant = row.participant or ""
    wanted = [
        stored
        for stored in found.values()
        if stored.participant
        and selection.participant in (None, stored.participant)
        and any(selection.covers(stored.site, day) for day in stored.days)
    ]
    return sorted(wanted, key=lambda stored: (stored.start, stored.device, stored.recording))


def read_recording(archive: Archive, kind: type[C], stored: Stored) -> Iterator[C]:
    """A recording's chunks in order, holding one day of it at a time."""
    only = {"device": stored.device, "recording": stored.recording}
    for day in sorted(stored.days):
        for chunk in _of_day(archive, kind, stored.site, day, stored.attribution, only):
            chunk.participant = stored.participant
            yield chunk


def read_uploads(archive: Archive, row: Attribution, selection: Selection) -> Iterator[Event]:
    """The raw data of an attribution in order, whatever its status."""
    kind = next(kind for kind in event_types() if kind.type_name() == row.type)
    only = {"device": row.device} if row.device else {}
    if issubclass(kind, Chunk):
        only["recording"] = row.recording
    for site, day in sorted(archive.days(row.type, selection)):
        yield from _of_day(archive, kind, site, day, row.id, only)


def _of_day(
    archive: Archive, kind: type[E], site: str, day: date, attribution: str, only: dict[str, str]
) -> list[E]:
    uploads: list[E] = []
    selection = Selection([site], None, day, day)
    for table in archive.read(kind.type_name(), selection, only=only, set_aside=True):
        theirs = [found == attribution for found in attributions_in(table)]
        uploads += to_events(kind, table.filter(pa.array(theirs, pa.bool_())))
    return sorted(uploads, key=lambda e: (e.first_sample, e.final) if isinstance(e, Chunk) else ())
