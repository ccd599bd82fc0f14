"""Whether two runs gave the same results."""

import json
import math
from collections.abc import Iterable
from typing import Any

from moodwave.events import Event, encode_json
from moodwave.events.activity import ActivitySummary
from moodwave.events.fusion import DailyRecord

Results = dict[str, Any]

_TOLERANCE = 1e-3
"""Single-precision sums may round differently in batches of different sizes."""


def results_of(events: Iterable[Event]) -> tuple[Results, list[str]]:
    """Each result's content, and the ids that came twice with different contents.

    A day that is revised counts by its final revision, as it does for every consumer.
    """
    by_id: Results = {}
    days: dict[str, tuple[int, Any]] = {}
    conflicts = []
    for event in events:
        content = json.loads(encode_json(event))
        del content["received_at"]
        name = f"{event.type_name()} {event.id}"
        if not alike(by_id.setdefault(name, content), content):
            conflicts.append(f"{name} came twice with different contents")
        if isinstance(event, DailyRecord | ActivitySummary):
            day = f"{event.type_name()} {event.participant} {event.day}"
            if event.revision >= days.get(day, (0, None))[0]:
                days[day] = event.revision, content | {"id": None, "revision": None}
    revised = (DailyRecord.type_name(), ActivitySummary.type_name())
    plain = {name: content for name, content in by_id.items() if name.split()[0] not in revised}
    return plain | {day: content for day, (_, content) in days.items()}, conflicts


def differences(expected: Results, found: Results) -> list[str]:
    problems = [f"{name} is missing" for name in expected.keys() - found.keys()]
    problems += [f"{name} is extra" for name in found.keys() - expected.keys()]
    for name in expected.keys() & found.keys():
        if fields := [
            key for key, value in expected[name].items() if not alike(value, found[name][key])
        ]:
            problems.append(f"{name} differs in {', '.join(fields)}")
    return sorted(problems)


def alike(one: Any, other: Any) -> bool:
    if one == other:
        return True
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(alike(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(alike, one, other))
    both_real = isinstance(one, float) and isinstance(other, float)
    return both_real and math.isclose(one, other, rel_tol=_TOLERANCE, abs_tol=_TOLERANCE)
