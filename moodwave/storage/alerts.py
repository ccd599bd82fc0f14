"""The alerts. An alert's kind and words are sealed, so its plain columns tell nothing of health."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from msgspec.structs import replace

from moodwave.events import decode_as, encode
from moodwave.events.attribution import attribution_of
from moodwave.events.fusion import Alert
from moodwave.storage import feed
from moodwave.storage.database import Database
from moodwave.storage.schema import alerts, naming
from moodwave.storage.store import Store
from moodwave.trial.alerts import RaisedAlert, Status

UNCLOSED: tuple[Status, ...] = ("open", "taken")
_columns = alerts.c


def file_alerts(store: Store, events: Iterable[Alert]) -> None:
    """Open those that came over the bus. One that is here already stays as it is."""
    now = datetime.now(UTC)
    for alert in events:
        if alert.participant and not alert.revises:
            source = attribution_of(alert)
            add(store, RaisedAlert(alert.participant, alert, opened_at=now, attribution=source))


def add(store: Store, raised: RaisedAlert, report: str | None = None) -> None:
    row: dict[str, Any] = {"id": raised.alert.id, "site": raised.alert.site, "report": report}
    with store.database.transaction():
        row |= _values(store, raised) | _notifying(raised)
        store.database.put(alerts, [row], replace=False)
        feed.append(store, [raised.alert])


def change(store: Store, old: RaisedAlert, new: RaisedAlert) -> RaisedAlert:
    """Store the next revision. Contacts are told afresh of one that is opened again."""
    new = replace(new, revision=old.revision + 1)
    values = _values(store, new)
    if (old.status, old.opened_at) != (new.status, new.opened_at):
        values |= _notifying(new)
    store.database.execute(alerts.update().filter_by(id=old.alert.id).values(values))
    return new


def remove(database: Database, alert: str) -> None:
    database.execute(alerts.delete().filter_by(id=alert))


def find(store: Store, alert: str) -> RaisedAlert | None:
    return next(iter(_where(store, _columns.id == alert)), None)


def of_report(store: Store, attribution: str | None, digest: str = "") -> list[RaisedAlert]:
    """Those raised for a report, known by its attribution or by what it says."""
    return _where(
        store, (_columns.attribution == (attribution or "")) | (_columns.report == digest)
    )


def concerning(store: Store, participant: str) -> list[RaisedAlert]:
    """Those that are or may be theirs."""
    may_be = _columns.participant.is_(None) & naming(_columns.candidates, participant)
    return _where(store, (_columns.participant == participant) | may_be)


def at_sites(
    store: Store, sites: Sequence[str], statuses: Sequence[Status] | None = None
) -> list[RaisedAlert]:
    wanted = sa.true() if statuses is None else _columns.status.in_(statuses)
    return _where(store, _columns.site.in_(sites), wanted)


def count_unclosed(database: Database, sites: Sequence[str]) -> dict[Status, int]:
    query = sa.select(_columns.status, sa.func.count()).group_by(_columns.status)
    found = database.rows(query.where(_columns.status.in_(UNCLOSED), _columns.site.in_(sites)))
    return dict.fromkeys(UNCLOSED, 0) | dict(map(tuple, found))


def _where(store: Store, *conditions: sa.ColumnElement[bool]) -> list[RaisedAlert]:
    """Possible self-harm first, then the newest. Taking an alert does not move it."""
    gone, found = store.vault.withdrawn(), []
    for row in store.database.rows(alerts.select().where(*conditions)):
        if row.participant not in gone and (body := store.vault.open(row.sealed)):
            plain = {name: getattr(row, name) for name in ("status", "opened_at", "attribution")}
            found.append(replace(decode_as(body, RaisedAlert), **plain))
    return sorted(
        found, key=lambda r: (r.alert.kind == "self_harm", r.alert.time, r.alert.id), reverse=True
    )


def _values(store: Store, raised: RaisedAlert) -> dict[str, Any]:
    return {
        "participant": raised.participant,
        "candidates": raised.alert.candidates,
        "attribution": raised.attribution,
        "status": raised.status,
        "opened_at": raised.opened_at,
        "sealed": store.vault.seal(encode(raised), raised.people),
    }


def _notifying(raised: RaisedAlert) -> dict[str, Any]:
    return {"notify_at": raised.opened_at if raised.status == "open" else None, "times_notified": 0}
