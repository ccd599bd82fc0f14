"""Which days a change reaches, and their records."""

from collections.abc import Collection, Iterable, Mapping
from datetime import UTC, date, timedelta, tzinfo

from msgspec.structs import replace

from moodwave.assessment.assessor import Assessor
from moodwave.assessment.evidence import INPUTS, Evidence, day_of
from moodwave.assessment.model import DailyModel
from moodwave.assessment.observation import Observation, observation_in, observe
from moodwave.assessment.rules import Rules, default_rules
from moodwave.events import Event, derive_id, encode
from moodwave.events.fusion import DailyRecord

SILENT_DAYS = 7
"""Days without data get a record for this long after the last day with some."""

_DAY = timedelta(1)


def around(days: Iterable[date], before: int, after: int) -> list[date]:
    """The given days and their neighbours, in order."""
    ordinals = {day.toordinal() + step for day in days for step in range(-before, after + 1)}
    return [date.fromordinal(each) for each in sorted(ordinals)]


def reassess(
    assessor: Assessor,
    changed: Collection[date],
    evidence: Mapping[date, Evidence],
    known: Mapping[date, DailyRecord],
    zone: tzinfo,
    today: date,
) -> list[DailyRecord]:
    """The records of every day that the evidence of the `changed` days bears on, in order.

    `evidence` must hold what there is within two days of them, and `known` the records within the
    assessor's reach.
    """
    records, made, nothing = dict(known), [], Evidence()
    touched = set(around(changed, 1, 1))
    for day in around(changed, 1, max(assessor.reach_days, SILENT_DAYS)):
        before, own, after = (evidence.get(day + step * _DAY, nothing) for step in (-1, 0, 1))
        old = records.get(day)
        if day in touched and day in evidence and not (own.expired or before.expired):
            seen = observe(before, own, after)
        elif old:
            seen = observation_in(old)
        elif day < today and _heard_from(day, records):
            seen = Observation()
        else:
            continue
        closed = day < today or bool(old and old.closed)
        records[day] = assessor.assess(day, seen, records, zone, closed)
        made.append(records[day])
    return made


def is_news(record: DailyRecord, stored: DailyRecord | None) -> bool:
    """Whether a freshly made record says anything that the stored one does not."""
    return stored is None or replace(stored, id="", revision=0) != record


def revised(record: DailyRecord, stored: DailyRecord | None) -> DailyRecord:
    """`stored` if it says the same as `record`; otherwise `record` as the next revision."""
    if stored and not is_news(record, stored):
        return stored
    record = replace(record, revision=stored.revision + 1 if stored else 1)
    return replace(record, id=derive_id("fusion.day", encode(record).hex()))


def fuse(
    events: Iterable[Event],
    zone: tzinfo = UTC,
    rules: Rules | None = None,
    model: DailyModel | None = None,
) -> list[DailyRecord]:
    """The daily records for a finished set of events, by participant and then by day.

    These are the records that the fusion service ends with, up to the last day that has data.
    Events of types that fusion does not read are passed over.
    """
    assessor = Assessor(rules or default_rules(), model)
    people: dict[tuple[str, str], dict[date, list[Event]]] = {}
    for event in events:
        if isinstance(event, INPUTS):
            days = people.setdefault((event.participant or "", event.site), {})
            days.setdefault(day_of(event, zone), []).append(event)
    records = []
    for (participant, site), days in sorted(people.items()):
        evidence = {day: Evidence().add(inputs, zone) for day, inputs in days.items()}
        for record in reassess(assessor, days, evidence, {}, zone, max(days) + _DAY):
            records.append(
                revised(replace(record, site=site, participant=participant or None), None)
            )
    return records


def _heard_from(day: date, records: Mapping[date, DailyRecord]) -> bool:
    before = (records.get(day - timedelta(age)) for age in range(1, SILENT_DAYS + 1))
    return any(record and record.present for record in before)
