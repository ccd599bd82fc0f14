"""The latest revision of every daily record. The fusion service writes it; others may read it."""

from collections.abc import Iterable, Sequence
from datetime import date

import msgspec
import sqlalchemy as sa
from msgspec import Struct

from moodwave.events import decode_as, encode
from moodwave.events.fusion import DailyRecord, Level, Status
from moodwave.storage import feed
from moodwave.storage.database import batches
from moodwave.storage.schema import assessments
from moodwave.storage.store import Store

_columns = assessments.c


class Outline(Struct, frozen=True, array_like=True, gc=False):
    """The little of a daily record that the overview needs."""

    has_data: bool
    missing: tuple[str, ...]
    status: Status
    level: Level | None


_outlines = msgspec.msgpack.Decoder(Outline)


def daily_records(
    store: Store, participant: str, days: Iterable[date] | None = None
) -> list[DailyRecord]:
    """A participant's records, oldest first: all of them, or those that exist among `days`."""
    theirs = sa.select(_columns.sealed).filter_by(participant=participant).order_by(_columns.day)
    queries = (
        [theirs]
        if days is None
        else [theirs.where(_columns.day.in_(d)) for d in batches(sorted(days))]
    )
    bodies = (store.vault.open(row) for query in queries for row in store.database.column(query))
    return [decode_as(body, DailyRecord) for body in bodies if body]


def recorded_days(store: Store, participant: str) -> list[date]:
    """The days that have a record, oldest first."""
    days = sa.select(_columns.day).filter_by(participant=participant).order_by(_columns.day)
    return store.database.column(days)


def put_daily_records(store: Store, records: Sequence[DailyRecord]) -> None:
    rows = []
    for record in records:
        outline = Outline(bool(record.present), record.missing, record.status, record.level)
        rows.append(
            {
                "participant": record.participant,
                "day": record.day,
                "site": record.site,
                "sealed_outline": store.vault.seal(encode(outline), [record.participant]),
                "sealed": store.vault.seal(encode(record), [record.participant]),
            }
        )
    with store.database.transaction():
        store.database.put(assessments, rows)
        feed.append(store, records)


def outlines(store: Store, site: str, first: date, last: date) -> dict[str, dict[date, Outline]]:
    """A site's days between two dates, by participant."""
    query = sa.select(_columns.participant, _columns.day, _columns.sealed_outline)
    rows = store.database.rows(
        query.where(_columns.site == site, _columns.day.between(first, last))
    )
    found: dict[str, dict[date, Outline]] = {participant: {} for participant, _, _ in rows}
    store.vault.load_keys(found)
    for participant, day, sealed in rows:
        if body := store.vault.open(sealed):
            found[participant][day] = _outlines.decode(body)
    return found
