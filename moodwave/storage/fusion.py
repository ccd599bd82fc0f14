"""The latest revision of every daily record. The fusion service writes it; others may read it."""

from collections.abc import Iterable
from datetime import date

from moodwave.events.fusion import DailyRecord
from moodwave.storage.store import Erasure, Store, Table

DAILY_RECORDS = Table("fusion-records", DailyRecord, Erasure.BY_GROUP)
"""Grouped by participant and keyed by ISO day."""


def daily_records(
    store: Store, participant: str, days: Iterable[date] | None = None
) -> list[DailyRecord]:
    """A participant's records, oldest first: all of them, or those that exist among `days`."""
    if days is None:
        return list(store.items(DAILY_RECORDS, group=participant).values())
    keys = sorted(day.isoformat() for day in days)
    return list(store.get_many(DAILY_RECORDS, keys, group=participant).values())
