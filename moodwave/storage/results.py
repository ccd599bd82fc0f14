"""Reports, EEG summaries and alerts, for staff to read. The views service files them."""

from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, tzinfo
from typing import Any, TypeVar

import msgspec
import sqlalchemy as sa
from msgspec import Struct
from msgspec.structs import replace

from moodwave.errors import MoodwaveError
from moodwave.events import Event, encode
from moodwave.events import reports as kinds
from moodwave.events.attribution import attribution_of, recording_key
from moodwave.events.fusion import Alert
from moodwave.events.mood import MoodSummary
from moodwave.storage import feed
from moodwave.storage.schema import alerts, recordings, refusals, reports
from moodwave.storage.store import Store

T = TypeVar("T")

GOOD_QUALITY = 70
GOOD_USABLE_SHARE = 0.5

AnyReport = (
    kinds.Phq9
    | kinds.Diary
    | kinds.TherapistRating
    | kinds.Questionnaire
    | kinds.Cortisol
    | kinds.SpeechScore
)


class Acknowledgement(Struct, frozen=True):
    user: str
    time: datetime
    note: str = ""


class RaisedAlert(Struct, frozen=True):
    """An alert, and who has taken it up."""

    participant: str
    alert: Alert
    acknowledged: Acknowledgement | None = None


def file_results(store: Store, events: Iterable[Event]) -> None:
    """Keep the reports, summaries and alerts among `events`. Filing one again changes nothing."""
    rows: dict[sa.Table, list[dict[str, Any]]] = {reports: [], recordings: [], alerts: []}
    for event in events:
        kept: object = event
        if not event.participant:
            continue
        if isinstance(event, Alert):
            kept = RaisedAlert(event.participant, event)
            feed.append(store, [event])
            table, row = alerts, {"id": event.id, "site": event.site, "status": "open"}
            row |= {"candidates": (), "times_notified": 0}
            row |= dict.fromkeys(("opened_at", "notify_at"), datetime.now(UTC))
        elif isinstance(event, MoodSummary):
            table, row = recordings, {"key": recording_key(event), "site": event.site}
            row |= {"start": event.start, "good_signal": _is_good(event)}
        elif isinstance(event, AnyReport):
            table, row = reports, {"id": event.id, "time": event.time}
        else:
            continue
        row |= {"participant": event.participant, "attribution": attribution_of(event)}
        rows[table].append(row | {"sealed": store.vault.seal(encode(kept), [event.participant])})
    for table, new in rows.items():
        store.database.put(table, new, replace=table is recordings)


def forget_results(store: Store, attribution: str) -> None:
    """Remove what came of an attribution that no longer stands."""
    for table in (reports, recordings, alerts, refusals):
        store.database.execute(table.delete().filter_by(attribution=attribution))


def reports_of(store: Store, participant: str) -> list[AnyReport]:
    """Newest first."""
    query = sa.select(reports.c.sealed).filter_by(participant=participant)
    return _opened(store, query.order_by(reports.c.time.desc()), AnyReport)


def recordings_of(store: Store, participant: str) -> list[MoodSummary]:
    """Newest first."""
    query = sa.select(recordings.c.sealed).filter_by(participant=participant)
    return _opened(store, query.order_by(recordings.c.start.desc()), MoodSummary)


def good_signal(
    store: Store, site: str, since: datetime, until: datetime, zone: tzinfo
) -> dict[str, dict[date, bool]]:
    """By participant and local day with EEG, whether any recording was good."""
    columns = recordings.c
    query = sa.select(columns.participant, columns.start, columns.good_signal).where(
        columns.site == site, columns.start >= since, columns.start < until
    )
    found: dict[str, dict[date, bool]] = {}
    for participant, start, good in store.database.rows(query):
        days, day = found.setdefault(participant, {}), start.astimezone(zone).date()
        days[day] = days.get(day) or good
    return found


def alerts_at(store: Store, sites: Sequence[str], **only: str | bool | None) -> list[RaisedAlert]:
    """Possible self-harm first, then the newest. `only` is `id`, `participant`, `acknowledged`."""
    wanted = {name: value for name, value in only.items() if value is not None}
    if "acknowledged" in wanted:
        wanted["status"] = "taken" if wanted.pop("acknowledged") else "open"
    query = sa.select(alerts.c.sealed).where(alerts.c.site.in_(sites)).filter_by(**wanted)
    gone = store.vault.withdrawn()
    found = [row for row in _opened(store, query, RaisedAlert) if row.participant not in gone]
    return sorted(found, key=lambda r: (r.alert.kind == "self_harm", r.alert.time), reverse=True)


def acknowledge(store: Store, site: str, alert: str, by: Acknowledgement) -> RaisedAlert:
    """The first acknowledgement stands."""
    with store.database.transaction():
        found = next(iter(alerts_at(store, [site], id=alert)), None)
        if found is None:
            raise MoodwaveError("there is no such alert")
        if found.acknowledged is None:
            found = replace(found, acknowledged=by)
            sealed = store.vault.seal(encode(found), [found.participant])
            taken = {"status": "taken", "notify_at": None, "sealed": sealed}
            store.database.execute(alerts.update().filter_by(id=alert).values(taken))
    return found


def _is_good(recording: MoodSummary) -> bool:
    quality, share = recording.quality or 0, recording.usable_share or 0
    return quality >= GOOD_QUALITY and share >= GOOD_USABLE_SHARE


def _opened(store: Store, query: sa.Executable, kind: Any) -> list[Any]:
    decoder = msgspec.msgpack.Decoder(kind)
    bodies = map(store.vault.open, store.database.column(query))
    return [decoder.decode(body) for body in bodies if body]
