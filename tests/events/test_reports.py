import json
from datetime import UTC, datetime

import pytest

from moodwave.events import RefusedError, decode, event_types
from moodwave.events.fusion import Alert, DailyRecord
from moodwave.events.reports import Diary, Phq9

TIME = datetime(2026, 3, 1, 9, tzinfo=UTC)


@pytest.mark.parametrize(
    ("answers", "total", "severity"),
    [
        ((0,) * 9, 0, "minimal"),
        ((1, 1, 1, 1, 0, 0, 0, 0, 0), 4, "minimal"),
        ((1, 1, 1, 1, 1, 0, 0, 0, 0), 5, "mild"),
        ((1,) * 9, 9, "mild"),
        ((2, 1, 1, 1, 1, 1, 1, 1, 1), 10, "moderate"),
        ((3, 3, 3, 3, 3, 0, 0, 0, 0), 15, "moderately severe"),
        ((3, 3, 3, 3, 3, 3, 2, 0, 0), 20, "severe"),
        ((2, 2, 2, 2, 2, 2, 2, None, None), 18, "moderately severe"),
        ((1, 1, 1, 1, 0, 0, 0, 0, None), 5, "mild"),
        ((3, 3, 3, 3, 3, 3, None, None, None), None, None),
    ],
)
def test_phq9_is_scored_whatever_total_was_sent(answers, total, severity):
    report = Phq9(time=TIME, answers=answers, total=1, severity="fine")
    report.validate()
    assert (report.total, report.severity) == (total, severity)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"type": "report.phq9", "answers": [0] * 8}, "length >= 9"),
        ({"type": "report.phq9", "answers": [0] * 8 + [4]}, r"<= 3.*answers\[8\]"),
        ({"type": "report.phq9", "answers": [None] * 9}, "no answer"),
        ({"type": "report.diary", "moood": 3}, "empty"),
        ({"type": "report.diary", "mood": 11}, "mood"),
        ({"type": "report.therapist", "severity": 0}, "severity"),
        ({"type": "report.cortisol", "sample": "waking", "value": 9, "unit": "mg"}, "unit"),
        ({"type": "report.questionnaire", "instrument": "a/b", "score": 1}, "instrument"),
        ({"type": "report.speech", "score": 70}, "score"),
        ({"type": "report.speech", "score": 0.7, "time": "2026-03-01T09:00"}, "time"),
    ],
)
def test_a_bad_report_is_refused_with_its_cause(fields, cause):
    with pytest.raises(RefusedError, match=cause):
        decode(json.dumps({"time": TIME.isoformat()} | fields).encode()).validate()


@pytest.mark.parametrize("mood", [float("nan"), float("inf"), -1.0])
def test_a_report_built_in_python_is_checked_too(mood):
    with pytest.raises(RefusedError, match="mood"):
        Diary(time=TIME, mood=mood).validate()


def test_no_level_is_ever_sent_to_a_device():
    with_levels = [
        event_type for event_type in event_types() if issubclass(event_type, DailyRecord | Alert)
    ]
    assert {(event_type.feed, event_type.downlink) for event_type in with_levels} == {
        ("fusion", None),
        ("alerts", None),
    }
