"""Gives everyone else a copy of a live participant's data, since two cores cannot compute it all.

The record gets every row. The archive gets reports and daily results, but no raw signal and nothing
by the epoch, which would take hundreds of gigabytes.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa
from msgspec.structs import replace

from benchmarks.growth.cohort import SITES, device_id, participant_id
from moodwave.archive import Selection, open_archive
from moodwave.events import derive_id
from moodwave.ops.connections import Connections
from moodwave.storage import Store, feed, schema
from moodwave.storage.fusion import daily_records

_TABLES = (
    schema.attributions,
    schema.recordings,
    schema.reports,
    schema.assessments,
    schema.alerts,
    schema.table_rows,
    schema.stage_states,
)
_DAILY = ("report.", "fusion.", "mood.summary", "activity.summary", "identity")


def copy_cohort(connections: Connections, people: int, live: int) -> None:
    """Each is a copy of someone at the same site who has not been erased."""
    copies: dict[int, list[int]] = defaultdict(list)
    gone, sites = connections.registry.withdrawn(), len(SITES)
    for site in range(sites):
        originals = (n for n in range(site, live, sites) if participant_id(n) not in gone)
        for number, original in zip(range(live + site, people, sites), cycle(originals)):
            copies[original].append(number)
    for table in _TABLES:
        for original, numbers in copies.items():
            _copy_rows(connections.store, table, original, numbers)
    for original, numbers in copies.items():
        _copy_feed(connections.store, original, numbers)
    archive = open_archive(connections.context())
    for type_name in (name for name in archive.types() if name.startswith(_DAILY)):
        for _, partition, _ in archive.leased_partitions(type_name, Selection()):
            rows = pa.concat_tables(partition.tables(None, {}))
            partition.add(_copy_of(rows, copies))


def _copy_rows(store: Store, table: sa.Table, original: int, numbers: Sequence[int]) -> None:
    owner = table.c.owner if "owner" in table.c else table.c.participant
    found = store.database.rows(table.select().where(owner == participant_id(original)))
    opened = [
        {
            name: store.vault.open(value) if name.startswith("sealed") else value
            for name, value in row._mapping.items()
        }
        for row in found
    ]
    for number in numbers:
        rows = [
            {name: _renamed(store, name, value, original, number) for name, value in row.items()}
            for row in opened
        ]
        store.database.put(table, rows, replace=False)


def _copy_feed(store: Store, original: int, numbers: Sequence[int]) -> None:
    days = daily_records(store, participant_id(original))
    for number in numbers:
        feed.append(store, [replace(day, participant=participant_id(number)) for day in days])


def _renamed(store: Store, column: str, value: Any, original: int, number: int) -> Any:
    """Ids are all as long as each other, so they can be swapped inside encoded values."""
    old, new = participant_id(original), participant_id(number)
    if column in ("id", "attribution"):
        return derive_id(value, number)
    if isinstance(value, bytes):
        return store.vault.seal(value.replace(old.encode(), new.encode()), [new])
    if isinstance(value, str):
        return value.replace(old, new).replace(device_id(original), device_id(number))
    return (new,) if value == (old,) else value


def _copy_of(rows: Any, copies: dict[int, list[int]]) -> Any:
    owners = [int(name.rpartition("-")[2]) for name in rows["participant"].to_pylist()]
    pairs = [(index, number) for index, owner in enumerate(owners) for number in copies[owner]]
    copied = rows.take([index for index, _ in pairs])
    names = pa.array([participant_id(number) for _, number in pairs])
    devices = pa.array([device_id(number) for _, number in pairs])
    changes = {
        "id": pc.binary_join_element_wise(copied["id"], names, ""),
        "participant": names,
        "device": pc.if_else(pc.is_null(copied["device"]), None, devices),
    }
    for name, column in changes.items():
        copied = copied.set_column(copied.column_names.index(name), name, column)
    return copied
