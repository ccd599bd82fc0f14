"""What consumers are told, in one order, written in the transaction that makes it true.

Positions are given out under the record's lock, so they are committed in order and a reader can
never pass one that is still to come. A later revision of a day or an alert takes the place of the
earlier one, at the end. A day's entry only points at the day's record.

A restore takes positions back, to be given out again. So a cursor also names the writer of its
entry, and the record knows how far each writer got: a cursor beyond that is moved back.
"""

import re
import secrets
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, get_args
from weakref import WeakKeyDictionary

import sqlalchemy as sa

from moodwave.errors import MoodwaveError
from moodwave.events import Event, decode, derive_id, encode
from moodwave.events.corrections import Retraction, WithdrawalNotice, ZoneChange
from moodwave.events.fusion import Alert, DailyRecord
from moodwave.storage.database import Database, batches
from moodwave.storage.schema import (
    assessments,
    feed,
    feed_writers,
    owned_by,
    owner_columns,
    withdrawals,
)
from moodwave.storage.store import Store

FeedEvent = DailyRecord | Alert | Retraction | ZoneChange | WithdrawalNotice
KINDS = frozenset(event_type.feed for event_type in get_args(FeedEvent))
"""Their part of an MQTT topic."""


class Cursor(NamedTuple):
    writer: str = "0"
    position: int = 0

    def __str__(self) -> str:
        return f"{self.writer}-{self.position}"


class Entry(NamedTuple):
    position: int
    event: FeedEvent


class Batch(NamedTuple):
    entries: list[Entry]
    end: Cursor
    """Where to go on from."""
    more: bool


_last_written: WeakKeyDictionary[Database, Cursor] = WeakKeyDictionary()


def append(store: Store, events: Iterable[Event]) -> None:
    """Add those that are for consumers, unless they are there or name someone who has withdrawn."""
    wanted = {_subject(event): event for event in events if isinstance(event, FeedEvent)}
    if not wanted:
        return
    database = store.database
    with database.transaction():
        gone, position, writer = store.vault.withdrawn(), end(database).position, _writer(database)
        for subjects in batches(wanted):
            query = sa.select(feed.c.subject, feed.c.event).where(feed.c.subject.in_(subjects))
            known = dict(map(tuple, database.rows(query)))
            rows = [
                _row(store, subject, wanted[subject])
                for subject in subjects
                if _is_news(wanted[subject], known.get(subject))
                and gone.isdisjoint(_owners(wanted[subject]))
            ]
            for row in rows:
                position += 1
                row |= {"position": position, "writer": writer}
            if rows:
                database.execute(
                    feed.delete().where(feed.c.subject.in_([row["subject"] for row in rows]))
                )
                database.put(feed, rows, replace=False)
                database.put(feed_writers, [{"writer": writer, "position": position}])
                _last_written[database] = Cursor(writer, position)


def announce_withdrawal(store: Store, participant: str) -> None:
    """Put one notice in the place of every entry that is, or may be, about them."""
    [withdrawal] = store.database.rows(withdrawals.select().filter_by(participant=participant))
    notice = WithdrawalNotice(
        id=derive_id(WithdrawalNotice.type_name(), participant),
        site=withdrawal.site or "",
        participant=participant,
        time=withdrawal.time,
    )
    with store.database.transaction():
        store.database.execute(feed.delete().where(owned_by(feed, participant)))
        append(store, [notice])


def end(database: Database) -> Cursor:
    """The cursor after the last entry."""
    latest = feed_writers.select().order_by(feed_writers.c.position.desc()).limit(1)
    return next((Cursor(*row) for row in database.rows(latest)), Cursor())


def position_of(database: Database, cursor: str) -> int:
    """The position up to which the holder of a cursor is sure to have had everything."""
    parts = re.fullmatch(r"([0-9a-f]{1,16})-([0-9]{1,18})", cursor)
    if parts is None:
        raise MoodwaveError(
            f"{cursor!r:.80} is no cursor of the feed: pass the `next` of the last page, or none"
        )
    return min(int(parts[2]), _reached_by(database, parts[1]))


def read(
    store: Store, after: int, limit: int, scope: Callable[[], Sequence[str] | None] = lambda: None
) -> Batch:
    """The entries beyond a position. `scope` gives the sites, or None for all.

    It is asked once the end has been fixed, or a study's new site could be passed over.
    """
    last = end(store.database)
    if after >= last.position:
        return Batch([], last, more=False)
    sites = scope()
    of_day = (assessments.c.participant == feed.c.owner) & (assessments.c.day == feed.c.day)
    query = (
        sa.select(
            feed.c.writer, feed.c.position, sa.func.coalesce(feed.c.sealed, assessments.c.sealed)
        )
        .select_from(feed.outerjoin(assessments, of_day))
        .where(feed.c.position > after, feed.c.position <= last.position)
        .where(sa.true() if sites is None else feed.c.site.in_(sites))
    )
    rows = store.database.rows(query.order_by(feed.c.position).limit(limit + 1))
    entries = []
    for _, position, sealed in rows[:limit]:
        if sealed and (body := store.vault.open(sealed)):
            event = decode(body)
            assert isinstance(event, FeedEvent)
            entries.append(Entry(position, event))
    more = len(rows) > limit
    return Batch(entries, Cursor(*rows[limit - 1][:2]) if more else last, more)


def _writer(database: Database) -> str:
    """This process's name: a new one if the record has lost what it last wrote."""
    last = _last_written.get(database)
    if last and _reached_by(database, last.writer) == last.position:
        return last.writer
    return secrets.token_hex(6)


def _reached_by(database: Database, writer: str) -> int:
    return database.value(sa.select(feed_writers.c.position).filter_by(writer=writer)) or 0


def _subject(event: FeedEvent) -> str:
    """What all revisions of one thing share."""
    if isinstance(event, DailyRecord):
        return f"{event.participant}/{event.day}"
    return event.revises if isinstance(event, Alert) and event.revises else event.id


def _is_news(event: FeedEvent, standing_id: str | None) -> bool:
    return standing_id is None or event.id not in (standing_id, _subject(event))


def _owners(event: FeedEvent) -> tuple[str, ...]:
    if isinstance(event, WithdrawalNotice):
        return ()
    if event.participant:
        return (event.participant,)
    return event.candidates if isinstance(event, Alert) else ()


def _row(store: Store, subject: str, event: FeedEvent) -> dict[str, Any]:
    owners = _owners(event)
    row = {"subject": subject, "event": event.id, "site": event.site, **owner_columns(owners)}
    if isinstance(event, DailyRecord):
        return row | {"day": event.day, "sealed": None}
    return row | {"day": None, "sealed": store.vault.seal(encode(event), owners)}
