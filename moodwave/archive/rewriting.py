"""The three reasons that archived rows change: an erasure, a correction and a new time zone."""

from collections.abc import Callable, Collection
from datetime import date, tzinfo
from functools import partial
from typing import Any

import pyarrow as pa

from moodwave.archive.archive import AFTER_LOCK, FORMAT, REPROCESSED, Archive, Selection
from moodwave.archive.columns import (
    ATTRIBUTION_COLUMNS,
    attributions_in,
    has_id_in,
    marks_of,
    to_events,
)
from moodwave.archive.file_names import may_hold
from moodwave.archive.partition import Partition
from moodwave.events import Refusal, event_types


def erase_rows(
    archive: Archive,
    site: str | None,
    participant: str,
    attributions: Collection[str],
    devices: Collection[str],
    is_theirs: Callable[[Refusal], bool],
) -> int:
    """Delete a participant's rows, live and reprocessed, and count them.

    Of the rows that name nobody, only those from `devices` are looked at.
    """

    def marks(table: Any) -> list[bool]:
        return marks_of(table, [participant], attributions)

    def refusal_marks(table: Any) -> list[bool]:
        return list(map(is_theirs, to_events(Refusal, table)))

    selection, erased = Selection([site] if site else None), 0
    for part in _with_runs(archive):
        for type_name in part.types():
            are_refusals = type_name == Refusal.type_name()
            columns = None if are_refusals else [*ATTRIBUTION_COLUMNS, "participant"]
            unwanted = refusal_marks if are_refusals else marks
            for _, partition, lease in part.leased_partitions(type_name, selection):
                erased += partition.remove(lease, columns, unwanted, [participant, *devices])
    return erased


def erase_old_versions(archive: Archive, owners: Collection[str], exports: str) -> int | None:
    """Delete what a bucket keeps of deleted files that may hold these participants or devices.

    Any in the folder `exports` may. Returns how many stay, or None if that cannot be known.
    """

    def may_be_theirs(name: str) -> bool:
        return name.endswith(".parquet") and may_hold(name, owners)

    staying = [
        archive.files.delete_old_versions(folder, may_be_theirs)
        for folder in (f"v{FORMAT}", AFTER_LOCK, REPROCESSED)
    ]
    staying.append(archive.files.delete_old_versions(exports, bool))
    return None if None in staying else sum(filter(None, staying))


def remove_attribution(
    archive: Archive, selection: Selection, attribution: str, moved: Collection[str]
) -> None:
    """Delete an attribution's results, and those of its uploads whose ids are in `moved`."""

    def marks(is_upload: bool, table: Any) -> list[bool]:
        rows = zip(attributions_in(table), table["id"].to_pylist(), strict=True)
        return [of == attribution and (not is_upload or own in moved) for of, own in rows]

    kinds = {kind.type_name(): kind for kind in event_types() if kind.topic != "command"}
    for part in _with_runs(archive):
        for type_name in kinds.keys() & part.types():
            unwanted = partial(marks, bool(kinds[type_name].uplink))
            for _, partition, lease in part.leased_partitions(type_name, selection):
                partition.remove(lease, ATTRIBUTION_COLUMNS, unwanted)


def refile(archive: Archive, site: str) -> None:
    """Move a site's rows to the folders of their local days."""
    zone = archive.context.registry.time_zone(site)
    for type_name in archive.types():
        for day, partition, lease in archive.leased_partitions(type_name, Selection([site])):
            if all(set(_days_of(zone, table)) <= {day} for table in partition.tables(["time"], {})):
                continue
            copied: set[str] = set()
            for table in partition.tables(None, {}):
                days = _days_of(zone, table)
                for other in set(days) - {day}:
                    lease.hold()
                    rows = table.filter(pa.array([found == other for found in days]))
                    beside = f"{partition.path.rpartition('/')[0]}/day={other}"
                    Partition(archive.files, beside).add(rows)
                    copied.update(rows["id"].to_pylist())
            partition.remove(lease, ["id"], partial(has_id_in, copied))


def _days_of(zone: tzinfo, table: Any) -> list[date]:
    return [time.astimezone(zone).date() for time in table["time"].to_pylist()]


def _with_runs(archive: Archive) -> list[Archive]:
    return [archive, archive.after_lock(), *map(archive.of_run, archive.runs())]
