"""Completes the archive from the bus, labels its rows, and rids it of what an erasure left."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import pyarrow as pa

from moodwave.archive import Archive, Selection
from moodwave.archive.partition import Partition
from moodwave.events import Chunk, Event, RefusedError, event_types
from moodwave.events.codec import Reader
from moodwave.events.fusion import Alert
from moodwave.events.neurofeedback import CleanSecond
from moodwave.ops.upgrade.labels import label_of
from moodwave.ops.upgrade.migration import Migration
from moodwave.storage.database import batches
from moodwave.trial.custody import ERASED

_COLUMNS = ["participant", "device", "recorded_by", "recording", "time", "start", "kind"]

_Labeller = Callable[[Any], list[str | None]]
"""For each row its label, if it needs one, or `ERASED`."""


def archive_topic(migration: Migration, topic: str) -> None:
    """Store what the archive service has yet to, so that the later steps need look nowhere else."""
    if migration.bus.lag("archive", [topic]):
        for events in batches(_events_on(migration, topic)):
            _write(migration.archive, events)


def label_rows(migration: Migration, archive: Archive, kind: type[Event], site: str) -> None:
    labeller = (
        partial(_of_alerts, migration)
        if kind is Alert
        else partial(_of_recordings, migration, kind)
    )
    for _, partition, lease in archive.leased_partitions(kind.type_name(), Selection([site])):
        lease.hold()
        _Relabelled(archive.files, partition.path).relabel(labeller)


class _Relabelled(Partition):
    def relabel(self, labeller: _Labeller) -> None:
        for name in self._settled_sizes():
            if any(labels := labeller(self._read(name, _COLUMNS))):
                table = self._read(name)
                table = table.drop_columns({"attribution_id"} & set(table.column_names))
                table = table.append_column("attribution_id", pa.array(labels, pa.string()))
                self._replace([name], table.filter(pa.array([mark != ERASED for mark in labels])))


def _of_alerts(migration: Migration, table: Any) -> list[str | None]:
    def label(row: dict[str, Any]) -> str | None:
        if row["participant"] in migration.withdrawn:
            return ERASED
        is_of_report = row["kind"] == "self_harm"
        return (
            migration.labels.of_self_harm_alert(row["participant"], row["time"])
            if is_of_report
            else None
        )

    return list(map(label, table.to_pylist()))


def _of_recordings(migration: Migration, kind: type[Event], table: Any) -> list[str | None]:
    recorder = "recorded_by" if "recorded_by" in table.column_names else "device"
    names = ["participant", recorder, "recording"]
    is_upload, type_name = bool(kind.uplink) and issubclass(kind, Chunk), kind.type_name()

    def is_plain(participant: str | None, device: str | None, name: str | None) -> bool:
        return not migration.is_erased(participant, device, name) and (
            name is None or migration.labels.is_plain(device, name)
        )

    def label(row: dict[str, Any]) -> str | None:
        participant, device, name = (row[column] for column in names)
        if name is None:
            source = None
        elif is_upload:
            source = migration.labels.upload(device, name, type_name, row["start"])
        else:
            source = migration.labels.source(device, name, type_name, row["time"])
        is_anothers = participant is None and source is not None and source.participant is not None
        if migration.is_erased(participant, device, name) and not is_anothers:
            return ERASED
        return label_of(source, name)

    distinct = table.group_by(names).aggregate([]).to_pylist()
    if all(is_plain(*map(row.get, names)) for row in distinct):
        return []
    return list(map(label, table.to_pylist()))


def _events_on(migration: Migration, topic: str) -> Iterator[Event]:
    reader = Reader([kind for kind in event_types() if kind is not CleanSecond])
    for message in migration.bus.history(topic):
        with suppress(RefusedError):
            if event := reader.read(message.payload):
                yield event


def _write(archive: Archive, events: list[Event]) -> None:
    """One that fits no column is left to the archive service, which keeps it as a refusal."""
    try:
        archive.write(events)
    except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):
        if len(events) > 1:
            _write(archive, events[: len(events) // 2])
            _write(archive, events[len(events) // 2 :])
