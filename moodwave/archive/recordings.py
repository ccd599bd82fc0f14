"""Raw recordings out of the archive, each with the participant it is known to belong to."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import TypeVar

from moodwave.archive.archive import Archive, Selection
from moodwave.archive.columns import to_events
from moodwave.archive.wearers import wearers_of_recordings
from moodwave.events import Chunk

C = TypeVar("C", bound=Chunk)


@dataclass
class Stored:
    """Where one recording lies in the archive."""

    site: str
    device: str
    recording: str
    start: datetime
    participant: str
    days: set[date] = field(default_factory=set)


def find_recordings(archive: Archive, kind: type[Chunk], selection: Selection) -> list[Stored]:
    """The recordings with data on a selected day and a known wearer, oldest first."""
    wearers = wearers_of_recordings(archive, selection)
    found: dict[tuple[str, str], Stored] = {}
    columns = ["device", "recording", "start", "participant"]
    for table in archive.read(kind.type_name(), Selection(selection.sites), columns):
        for row in table.group_by([*columns, "site", "day"]).aggregate([]).to_pylist():
            key = row["device"], row["recording"]
            who = wearers.get(key, row["participant"])
            if who is not None and selection.participant in (None, who):
                found.setdefault(key, Stored(row["site"], *key, row["start"], who)).days.add(
                    row["day"]
                )
    wanted = [r for r in found.values() if any(selection.covers(r.site, day) for day in r.days)]
    return sorted(wanted, key=lambda each: (each.start, each.device, each.recording))


def read_recording(archive: Archive, kind: type[C], stored: Stored) -> Iterator[C]:
    """A recording's chunks in order, holding one day of it at a time."""
    for day in sorted(stored.days):
        chunks: list[C] = []
        for table in archive.read(
            kind.type_name(),
            Selection([stored.site], None, day, day),
            only={"device": stored.device, "recording": stored.recording},
        ):
            chunks += to_events(kind, table)
        for chunk in sorted(chunks, key=lambda each: (each.first_sample, each.final)):
            chunk.participant = stored.participant
            yield chunk
