"""Reports and EEG summaries, for staff to read. The views service files them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, tzinfo
from typing import Any

import msgspec
import sqlalchemy as sa

from moodwave.events import Event, derive_id, encode
from moodwave.events import reports as kinds
from moodwave.events.attribution import attribution_of, recording_key
from moodwave.events.base import NO_TIME
from moodwave.events.fusion import Alert
from moodwave.events.mood import MoodSummary
from moodwave.storage.alerts import file_alerts
from moodwave.storage.database import batches
from moodwave.storage.schema import participants, recordings, refusals, reports
from moodwave.storage.store import Store
from moodwave.trial.schedule import Submission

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


def file_results(store: Store, events: Sequence[Event]) -> None:
    """Keep the reports, summaries and alerts among `events`. Filing one again changes nothing."""
    rows: dict[sa.Table, list[dict[str, Any]]] = {reports: [], recordings: []}
    file_alerts(store, (event for event in events if isinstance(event, Alert)))
    filed = _filed_revisions(store, [event for event in events if isinstance(event, MoodSummary)])
    row: dict[str, Any]
    for event in sorted(events, key=lambda event: getattr(event, "revision", None) or 1):
        if not event.participant:
            continue
        if isinstance(event, MoodSummary):
            if (event.revision or 1) < filed.get((event.participant, recording_key(event)), 0):
                continue
            table, row = recordings, {"key": recording_key(event), "site": event.site}
            row |= {"start": event.start, "good_signal": _is_good(event)}
            row |= {"task": derive_id(submission_of(event).task), "duration_s": event.duration_s}
        elif isinstance(event, AnyReport):
            table, row = (
                reports,
                {"id": event.id, "time": event.time, "kind": derive_id(kind_of(event))},
            )
        else:
            continue
        row |= {"participant": event.participant, "attribution": attribution_of(event)}
        rows[table].append(row | {"sealed": store.vault.seal(encode(event), [event.participant])})
    for table, new in rows.items():
        store.database.put(table, new, replace=table is recordings)


def kind_of(report: AnyReport) -> str:
    """Its instrument or else its type, such as `diary`."""
    if isinstance(report, kinds.Questionnaire):
        return report.instrument
    return report.type_name().removeprefix("report.")


def submission_of(result: AnyReport | MoodSummary) -> Submission:
    """What a result counts as in a schedule. A recording with no task, as in release 1, is rest."""
    if isinstance(result, MoodSummary):
        return Submission(result.start, "eeg", result.task or "rest", result.duration_s)
    return Submission(result.time, kind_of(result))


def submissions(
    store: Store, people: sa.ColumnElement[bool], names: Iterable[str], since: datetime = NO_TIME
) -> dict[str, list[Submission]]:
    """What each of some `participants` has sent of these kinds and tasks, without opening any."""
    ids, known = sa.select(participants.c.id).where(people), {derive_id(n): n for n in names}
    filed, made, found = reports.c, recordings.c, defaultdict(list)
    theirs = filed.participant.in_(ids), filed.time >= since, filed.kind.in_(known)
    query = sa.select(filed.participant, filed.time, filed.kind).where(*theirs)
    for who, time, kind in store.database.rows(query):
        found[who].append(Submission(time, known[kind]))
    theirs = made.participant.in_(ids), made.start >= since, made.task.in_(known)
    query = sa.select(made.participant, made.start, made.task, made.duration_s).where(*theirs)
    for who, start, task, seconds in store.database.rows(query):
        found[who].append(Submission(start, "eeg", known[task], seconds))
    return found


def forget_results(store: Store, attribution: str) -> None:
    """Remove what came of an attribution that no longer stands. An alert stays, and follows."""
    for table in (reports, recordings, refusals):
        store.database.execute(table.delete().filter_by(attribution=attribution))


def reports_of(store: Store, participant: str) -> list[AnyReport]:
    """Newest first."""
    return list(_reports_of(store, participant))


def latest_diary(store: Store, participant: str) -> kinds.Diary | None:
    """No older report is decrypted."""
    return next((r for r in _reports_of(store, participant) if isinstance(r, kinds.Diary)), None)


def _reports_of(store: Store, participant: str) -> Iterator[AnyReport]:
    query = sa.select(reports.c.sealed).filter_by(participant=participant)
    return _opened(store, query.order_by(reports.c.time.desc()), AnyReport)


def recordings_of(store: Store, participant: str) -> list[MoodSummary]:
    """Newest first."""
    query = sa.select(recordings.c.sealed).filter_by(participant=participant)
    return list(_opened(store, query.order_by(recordings.c.start.desc()), MoodSummary))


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


def _filed_revisions(
    store: Store, summaries: Sequence[MoodSummary]
) -> dict[tuple[str | None, str], int]:
    """By participant and key. It may hold more than was asked for."""
    columns, filed = recordings.c, list[MoodSummary]()
    for some in batches(summary for summary in summaries if summary.participant):
        people = {summary.participant for summary in some if summary.participant}
        store.vault.load_keys(people)
        same = columns.participant.in_(people), columns.key.in_(set(map(recording_key, some)))
        filed += _opened(store, sa.select(columns.sealed).where(*same), MoodSummary)
    return {(known.participant, recording_key(known)): known.revision or 1 for known in filed}


def _is_good(recording: MoodSummary) -> bool:
    quality, share = recording.quality or 0, recording.usable_share or 0
    return quality >= GOOD_QUALITY and share >= GOOD_USABLE_SHARE


def _opened(store: Store, query: sa.Executable, kind: Any) -> Iterator[Any]:
    decoder = msgspec.msgpack.Decoder(kind)
    bodies = map(store.vault.open, store.database.column(query))
    return (decoder.decode(body) for body in bodies if body)
