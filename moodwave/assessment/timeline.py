"""Which days a change reaches, and their records."""

from bisect import bisect_left, bisect_right, insort
from collections import ChainMap
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import UTC, date, timedelta, tzinfo
from typing import cast

from msgspec.structs import replace

from moodwave.assessment.assessor import Assessor
from moodwave.assessment.baseline import LONGEST_GAP_DAYS, in_reach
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
    return [date.fromordinal(ordinal) for ordinal in sorted(ordinals)]


def reassess(
    assessor: Assessor,
    changed: Collection[date],
    evidence: Mapping[date, Evidence],
    known: Mapping[date, DailyRecord],
    zone: tzinfo,
    today: date,
) -> list[DailyRecord]:
    """The records of every day that the evidence of the `changed` days bears on, in order.

    `evidence` must hold what there is within two days of them. `known` has all the person's
    records, of which only those in reach are read. A record that a correction has left with no
    reason to exist cannot be taken back, so it is made blank.
    """
    made: dict[date, DailyRecord] = {}
    records, days = ChainMap(made, cast("dict[date, DailyRecord]", known)), sorted(known)
    touched = set(around(changed, 1, 1))
    for day in _reached(assessor, changed, known, days):
        old = known.get(day)
        if day in touched and day in evidence:
            seen = _observation(day, evidence, old)
        else:
            seen = observation_in(old) if old else Observation()
        followed = bool(seen.present) or _heard_from(day, records)
        if not (old or seen.present or (followed and day < today)):
            continue
        earlier = map(records.__getitem__, reversed(days[: bisect_left(days, day)]))
        closed = day < today or bool(old and old.closed and old.time_zone == str(zone))
        made[day] = assessor.assess(day, seen, earlier if followed else (), zone, closed)
        if not old:
            insort(days, day)
    return list(made.values())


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


def _reached(
    assessor: Assessor,
    changed: Collection[date],
    known: Mapping[date, DailyRecord],
    known_days: Sequence[date],
) -> list[date]:
    """The days that a change can alter. Data that ends a pause makes the days after it count."""
    reach_days = assessor.reach_days + LONGEST_GAP_DAYS + 1
    days = set(around(changed, 1, SILENT_DAYS))
    for day in changed:
        first = bisect_right(known_days, day)
        later = in_reach(day, (known[later_day] for later_day in known_days[first:]), reach_days)
        last = max((record.day for record in later), default=day) + SILENT_DAYS * _DAY
        days.update(known_days[first : bisect_right(known_days, last)])
    return sorted(days)


def _observation(
    day: date, evidence: Mapping[date, Evidence], old: DailyRecord | None
) -> Observation:
    """From the day's evidence, and from its old record for what has expired."""
    before, own, after = (evidence.get(day + step * _DAY) or Evidence() for step in (-1, 0, 1))
    if old and own.expired:
        return observation_in(old)
    seen = observe(before, own, after)
    if old and before.expired and seen.sleep:
        kept = observation_in(old).markers
        seen.markers |= {name: kept[name] for name in kept if name.startswith("heart.night_")}
    return seen


def _heard_from(day: date, records: Mapping[date, DailyRecord]) -> bool:
    before = (records.get(day - timedelta(age)) for age in range(1, SILENT_DAYS + 1))
    return any(record and record.present for record in before)
