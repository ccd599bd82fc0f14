"""Questions about the refusals that wait, answered in SQL: there may be millions of them."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from moodwave.events import Refusal
from moodwave.storage.refusals import waiting, waiting_at
from moodwave.storage.schema import refusals
from moodwave.storage.store import Store

_columns = refusals.c


class Cause(NamedTuple):
    """What one service refused from one device for one reason. A recording is hundreds of them."""

    id: str
    newest: Refusal
    total: int
    since: datetime


def count_waiting(store: Store, sites: Sequence[str] | None) -> int:
    return int(store.database.value(_select(sites, sa.func.count())))


def count_causes(store: Store, sites: Sequence[str] | None) -> int:
    return int(store.database.value(_select(sites, sa.func.count(_columns.cause.distinct()))))


def page_of_causes(store: Store, sites: Sequence[str] | None, skip: int, limit: int) -> list[Cause]:
    """The most recent first. Only the newest message of each is read."""
    latest = sa.func.max(_columns.time)
    query = _select(sites, _columns.cause, sa.func.count(), sa.func.min(_columns.time), latest)
    query = query.group_by(_columns.cause).order_by(latest.desc(), _columns.cause)
    causes = []
    for cause, total, since, time in store.database.rows(query.offset(skip).limit(limit)):
        newest = _select(None, sa.func.max(_columns.id)).filter_by(cause=cause, time=time)
        for letter in waiting(store, id=store.database.value(newest) or ""):
            causes.append(Cause(cause, letter, total, since))
    return causes


def ids_waiting(store: Store, sites: Sequence[str] | None, **only: str) -> list[str]:
    """Oldest first. A replay goes by these, or it could meet for ever what is refused again."""
    query = _select(sites, _columns.id).filter_by(**only)
    return store.database.column(query.order_by(_columns.time, _columns.id))


def ids_starting(store: Store, sites: Sequence[str] | None, start: str, limit: int) -> list[str]:
    alike = sa.func.substr(_columns.id, 1, len(start)) == start
    return store.database.column(_select(sites, _columns.id).where(alike).limit(limit))


def ids_alike(store: Store, letter: Refusal, same_recording: bool = False) -> list[str]:
    """Those with the cause of `letter`, oldest first and up to itself: staff saw no later one."""
    rows = store.database.rows(
        sa.select(_columns.cause, _columns.recording).filter_by(id=letter.id)
    )
    if not rows:
        return []
    cause, recording = rows[0]
    query = _select(None, _columns.id).filter_by(cause=cause).where(_columns.time <= letter.time)
    if same_recording:
        query = query.filter_by(recording=recording) if recording else query.filter_by(id=letter.id)
    return store.database.column(query.order_by(_columns.time, _columns.id))


def _select(sites: Sequence[str] | None, *columns: sa.ColumnElement[Any]) -> sa.Select[Any]:
    return sa.select(*columns).select_from(refusals).where(*waiting_at(sites))
