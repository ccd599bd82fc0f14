"""Gives every archived upload its attribution, with the owner that release 1 exported it under."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from msgspec.structs import asdict, replace

from moodwave.archive import Selection
from moodwave.archive.columns import to_events
from moodwave.events import Chunk, EegChunk, Event, SampledChunk, derive_id, event_types
from moodwave.events.attribution import usual_attribution
from moodwave.events.identity import Basis, Identity, IdentityReviewed
from moodwave.ops.upgrade.labels import modality_of
from moodwave.ops.upgrade.migration import Migration
from moodwave.ops.upgrade.release_1 import NAME_REMEMBERED_S, RESUMED_NAME_LENGTH, resumed_from
from moodwave.storage.schema import attributions
from moodwave.trial.attribution import INSTANT, Attribution
from moodwave.trial.custody import ERASED

_RECORDING = ["device", "recording", "start", "participant"]

_Key = tuple[str | None, str, datetime]
"""A recording's device, name and start."""


class _Upload(NamedTuple):
    """A report, or all or part of a recording."""

    device: str | None
    recording: str
    start: datetime
    participant: str | None
    end: datetime
    ended: bool
    first_received_at: datetime
    last_received_at: datetime


def attribute_site(migration: Migration, site: str) -> None:
    recordings: list[tuple[type[Event], _Upload]] = []
    for kind in (kind for kind in event_types() if kind.uplink):
        if issubclass(kind, Chunk):
            recordings += ((kind, whole) for whole in _recordings(migration, site, kind))
        elif kind.keyed_by == "participant":
            for reports in _reports(migration, site, kind):
                rows = [_attribution(migration, site, kind, report) for report in reports]
                migration.database.put(attributions, list(map(asdict, rows)))
    migration.database.put(
        attributions, list(map(asdict, _of_recordings(migration, site, recordings)))
    )


def _of_recordings(
    migration: Migration, site: str, recordings: list[tuple[type[Event], _Upload]]
) -> Iterator[Attribution]:
    """Of those that share a name, EEG gets the id that the name implies: most is keyed by it."""
    eeg = {upload[:3] for kind, upload in recordings if kind is EegChunk}
    wearers, taken = _wearers(migration, site, eeg), set[str]()
    heard_at: dict[tuple[object, ...], datetime] = {}
    for kind, upload in sorted(
        recordings, key=lambda pair: (pair[0] is not EegChunk, pair[1].first_received_at)
    ):
        row = _attribution(migration, site, kind, upload)
        if kind is EegChunk and upload[:3] in wearers:
            wearer, basis = wearers[upload[:3]]
            row = replace(row, participant=wearer, basis=basis)
        if migration.is_erased(row.participant or row.presumed, row.device, row.recording):
            continue
        owner = upload.participant if kind.keyed_by == "participant" else None
        state_key = modality_of(row.type), owner, row.device, row.recording
        before = heard_at.get(state_key)
        heard_at[state_key] = max(upload.last_received_at, before or upload.last_received_at)
        if before and (upload.first_received_at - before).total_seconds() < NAME_REMEMBERED_S:
            unowned = {"presumed": None, "participant": None, "basis": "none"}
            row = replace(row, **unowned, status="held", doubt="reused-name")
        usual = usual_attribution(row.device or "", row.recording)
        own = derive_id("attribution", row.device, row.type, row.recording, row.start.timestamp())
        yield replace(row, id=own if usual in taken else usual)
        taken.add(usual)


def _attribution(
    migration: Migration, site: str, kind: type[Event], upload: _Upload
) -> Attribution:
    """Release 1 kept no claim. One was needed unless the device had just that holder."""
    owner = upload.participant
    holders = migration.custody(upload.device).holders(upload.start) if upload.device else set()
    return Attribution(
        id=upload.recording,
        site=site,
        device=upload.device,
        type=kind.type_name(),
        recording=upload.recording,
        recording_start=upload.start,
        start=upload.start,
        end=max(upload.end, upload.start + INSTANT),
        ended=upload.ended,
        claimed=None if holders == {owner} else owner,
        presumed=owner,
        participant=owner,
        candidates=(owner,) if owner else tuple(sorted(holders - {ERASED})),
        basis="assignment" if owner else "none",
        received_at=upload.last_received_at,
    )


def _wearers(
    migration: Migration, site: str, eeg: set[_Key]
) -> dict[_Key, tuple[str | None, Basis]]:
    """The last word of the identify service or a coordinator, or else that on a resumed part."""
    columns = ["time", "device", "recording", "recording_start", "participant", "basis", "final"]
    found: dict[_Key, tuple[str | None, Basis]] = {}
    for kind in (Identity, IdentityReviewed):
        rows = [
            row for table in _tables(migration, site, kind, columns) for row in table.to_pylist()
        ]
        for row in sorted(rows, key=lambda row: (row["time"], row["final"])):
            is_decision = kind is IdentityReviewed and row["participant"] is None
            basis: Basis = "coordinator" if is_decision else row["basis"]
            found[row["device"], row["recording"], row["recording_start"]] = (
                row["participant"],
                basis,
            )
    wholes = {(key[0], key[1][:RESUMED_NAME_LENGTH], key[2]): key for key in eeg}
    for (device, name, start), finding in list(found.items()):
        whole = wholes.get((device, resumed_from(name) or "", start))
        if whole and (device, name, start) not in eeg and not found.get(whole, (None,))[0]:
            found[whole] = finding
    return found


def _reports(migration: Migration, site: str, kind: type[Event]) -> Iterator[list[_Upload]]:
    """A report goes by its own id."""
    for table in _tables(
        migration, site, kind, ["id", "device", "participant", "time", "received_at"]
    ):
        reports = []
        for row in table.to_pylist():
            if row["participant"] not in migration.withdrawn:
                about = row["device"], row["id"], row["time"], row["participant"]
                received_at = row["received_at"] or row["time"]
                reports.append(_Upload(*about, row["time"], True, received_at, received_at))
        yield reports


def _recordings(migration: Migration, site: str, kind: type[Chunk]) -> list[_Upload]:
    found: dict[_Key, _Upload] = {}
    parts = (
        _sampled(migration, site, kind)
        if issubclass(kind, SampledChunk)
        else _other(migration, site, kind)
    )
    for part in parts:
        known = found.get(part[:3], part)
        found[part[:3]] = known._replace(
            participant=known.participant or part.participant,
            end=max(known.end, part.end),
            ended=known.ended or part.ended,
            first_received_at=min(known.first_received_at, part.first_received_at),
            last_received_at=max(known.last_received_at, part.last_received_at),
        )
    return list(found.values())


def _sampled(migration: Migration, site: str, kind: type[SampledChunk]) -> Iterator[_Upload]:
    """The samples themselves, which are most of the archive, are not read."""
    samples = kind.samples_field
    columns = [*_RECORDING, "time", "rate_hz", "final", "received_at", f"{samples}.shape"]
    for table in _tables(migration, site, kind, columns):
        shapes = table[samples].combine_chunks().field("shape")
        counts = shapes.values.to_numpy()[shapes.offsets.to_numpy()[1:] - 1]
        lengths = pa.array(np.rint(1e6 * counts / table["rate_hz"].to_numpy()).astype("m8[us]"))
        table = table.append_column("end", pc.add(table["time"], lengths))
        totals = [("end", "max"), ("final", "any"), ("received_at", "min"), ("received_at", "max")]
        for row in table.group_by(_RECORDING, use_threads=False).aggregate(totals).to_pylist():
            first, last = (row[f"received_at_{end}"] or row["end_max"] for end in ("min", "max"))
            about = row["device"], row["recording"], row["start"], row["participant"]
            yield _Upload(*about, row["end_max"], row["final_any"], first, last)


def _other(migration: Migration, site: str, kind: type[Chunk]) -> Iterator[_Upload]:
    for table in _tables(migration, site, kind, None):
        for chunk in to_events(kind, table):
            received_at = chunk.received_at or chunk.end_time
            end = min(chunk.end_time, received_at) if chunk.samples.size else chunk.start
            about = chunk.device, chunk.recording, chunk.start, chunk.participant
            yield _Upload(*about, end, chunk.final, received_at, received_at)


def _tables(
    migration: Migration, site: str, kind: type[Event], columns: list[str] | None
) -> Iterator[Any]:
    tables = migration.archive.read(kind.type_name(), Selection([site]), columns, set_aside=True)
    return (table for table in tables if table.num_rows)
