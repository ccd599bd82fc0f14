"""Moves results into their own tables, and every other table as it is, a plug-in's too."""

from datetime import UTC, datetime, timedelta
from typing import Any

import msgspec
from msgspec import UNSET
from msgspec.structs import astuple

from moodwave.events import Event, decode, decode_as, encode
from moodwave.events.fusion import Alert, DailyRecord
from moodwave.events.mood import MoodSummary
from moodwave.ops.upgrade import evidence, release_1, set_up
from moodwave.ops.upgrade.migration import Migration
from moodwave.storage import alerts
from moodwave.storage.fusion import put_daily_records
from moodwave.storage.results import file_results
from moodwave.storage.rows import Encoded, RedisRows, SqlRows
from moodwave.storage.store import Erasure
from moodwave.trial.alerts import Acknowledgement, RaisedAlert

_NOT_NEEDED = {
    *("archive-leases", "audit-days", "dead-letters-replayed", "registry-revision", "view-months")
}
_LIVE = {"sessions", "sign-in-attempts", "view-identities"}
_NO_LONGER_EXPIRING = {"activity-minutes"}
_GROUPED_BY_RECORDING = {"identity-held", "identity-galleries"}
_DAY_S = 86400


def move_group(migration: Migration, table: str, group: str) -> None:
    if table in _NOT_NEEDED or table in set_up.TABLES:
        return
    if table == "view-alerts":
        _move_alerts(migration, group)
    elif table not in ("view-reports", "view-recordings", "fusion-records"):
        _copy(migration, table, group)
    elif group in migration.withdrawn:
        return
    elif table == "view-reports":
        file_results(migration.store, reports_of(migration, group))
    elif table == "view-recordings":
        summaries = migration.old.rows(table, MoodSummary, group).values()
        file_results(migration.store, [labelled(migration, summary) for summary in summaries])
    else:
        put_daily_records(
            migration.store, list(migration.old.rows(table, DailyRecord, group).values())
        )


def reports_of(migration: Migration, participant: str) -> list[Event]:
    filed = migration.old.rows("view-reports", release_1.FiledReport, participant).values()
    return [decode(bytes(row.report)) for row in filed]


def labelled(migration: Migration, summary: MoodSummary) -> MoodSummary:
    about = summary.recorded_by, summary.recording, summary.type_name(), summary.time
    summary.attribution_id = migration.labels.of_result(*about) or UNSET
    return summary


def _move_alerts(migration: Migration, site: str) -> None:
    for raised in migration.old.rows("view-alerts", release_1.RaisedAlert, site).values():
        alert = decode_as(bytes(raised.alert), Alert)
        if alert.participant in migration.withdrawn:
            continue
        if alert.kind == "self_harm":
            report = migration.labels.of_self_harm_alert(alert.participant, alert.time)
            alert.attribution_id = report or UNSET
        by = Acknowledgement(*astuple(raised.acknowledged)) if raised.acknowledged else None
        moved = RaisedAlert(
            alert.participant,
            alert,
            acknowledged=by,
            status="closed" if by else "open",  # acknowledging was the last step
            opened_at=datetime.now(UTC),
            attribution=alert.attribution_id or None,
        )
        alerts.add(migration.store, moved)


def _copy(migration: Migration, table: str, group: str) -> None:
    rule, rows = Erasure(migration.old.erasure_rule(table)), migration.old.stored(table, group)
    keep_s = None if table in _NO_LONGER_EXPIRING else migration.old.left_s(table, group)
    if table == "grants" and any(_is_session(body) for body in rows.values()):
        table = "sessions"
    elif table == "identity-reviews":
        rows = {migration.reviewed_as.get(key, key): body for key, body in rows.items()}
    elif table in _GROUPED_BY_RECORDING:
        group = migration.reviewed_as.get(group, group)
    elif table == "activity-minutes":
        rows = {day: _labelled_minutes(migration, int(day), body) for day, body in rows.items()}
    elif table == evidence.TABLE.name:
        rows = evidence.labelled(migration, rows, reports_of(migration, group))
    by_field = rule in (Erasure.BY_FIELD, Erasure.BY_CANDIDATES)
    kept = {}
    for key, body in rows.items():
        owners = rule.owners(group, key, msgspec.msgpack.decode(body[1:]) if by_field else None)
        if migration.withdrawn.keys().isdisjoint(owners):
            kept[key] = Encoded(body, owners)
    if kept:
        home = (
            RedisRows(migration.redis)
            if table in _LIVE
            else SqlRows(migration.database, migration.store.vault)
        )
        home.put(table, group, kept, keep_s)


def _is_session(body: bytes) -> bool:
    return release_1.read_row(body, release_1.Grant).kind == "session"


def _labelled_minutes(migration: Migration, day: int, body: bytes) -> bytes:
    """A day's tallies are keyed by recording."""
    noon = datetime.fromtimestamp(day * _DAY_S, UTC) + timedelta(hours=12)
    tallies: dict[str, Any] = release_1.read_row(body, dict)
    keys = (migration.labels.key_of(source, "activity", noon) for source in tallies)
    return body[:1] + encode(dict(zip(keys, tallies.values(), strict=True)))
