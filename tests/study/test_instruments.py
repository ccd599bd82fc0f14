import json
from contextlib import suppress

import pytest

from moodwave.events import RefusedError
from moodwave.events.reports import Questionnaire
from moodwave.ops.admission import admit_report
from moodwave.storage import alerts, refusals
from tests.gateway.api.desk import days_ago

COPING = """
[tasks.coping]
[instruments.coping]
title = "Coping"
choices = ["Never", "Sometimes", "Often", "Always"]
answers = [1, 4]
most_skipped = 1
items = [
  "Upset?",
  {text = "On top of things?", reverse = true},
  {text = "Harm yourself?", alert_at = 2, scored = false},
  "Tense?",
]
"""


@pytest.fixture
def send(office):
    office.set_protocol(COPING)
    office.enrol("ann")

    def send(instrument="coping", **fields):
        fields = {"time": office.ago(1).isoformat(), "instrument": instrument} | fields
        return office.report("ann", json.dumps({"type": "report.questionnaire", **fields}).encode())

    return send


@pytest.mark.parametrize(
    ("fields", "score"),
    [
        ({"answers": [1, 4, 1, 1]}, 3),
        ({"answers": [4, 1, 1, 3], "score": 11}, 11),
        ({"answers": [2, 2, None, None]}, 7.5),
        ({"score": 12}, 12),
        ({"instrument": "gad7", "score": 21}, 21),
        ({"instrument": "unheard_of", "score": 210}, 210),
    ],
)
def test_answers_are_scored_by_the_protocol(send, fields, score):
    assert send(**fields).score == score


@pytest.mark.parametrize(
    ("fields", "says"),
    [
        ({"instrument": "gad7", "score": 210}, "a score on GAD-7 is from 0 to 21, not 210"),
        ({"score": 2}, "a score on Coping is from 3 to 12, not 2"),
        ({"answers": [1, 1, 1, 0]}, "item 4 of Coping is from 1 to 4, not 0"),
        ({"answers": [1, 1, 1]}, "Coping has 4 items, and this has 3 answers"),
        ({"answers": [1, None, 1, None]}, "Coping needs all but 1 of its items"),
        ({"answers": [1, 4, 1, 1], "score": 7}, "add up to 3, not 7"),
        ({"instrument": "gad7", "answers": [1] * 7}, "`score` is missing"),
    ],
)
def test_what_an_instrument_cannot_give_is_refused(send, fields, says):
    with pytest.raises(RefusedError, match=says):
        send(**fields)


@pytest.mark.parametrize(
    ("fields", "evidence"),
    [
        ({"answers": [1, 1, 3, 1]}, "Coping item 3: Often"),
        ({"answers": [9, 1, 2], "time": "1970-01-01"}, "Coping item 3: Sometimes"),
        ({"answers": {"q3": "always"}}, "Coping item 3: Always"),
        ({"answers": [1, 1, 99, 1]}, "Coping item 3: an answer that is not on its scale"),
        ({"answers": [4, 4, 1, 4]}, None),
        ({"answers": [4, 4, None, 4]}, None),
        ({"answers": [4, 4, -9, 4]}, None),
    ],
)
def test_a_safety_item_raises_one_alert_whatever_else_is_wrong(office, send, fields, evidence):
    for _ in range(2):
        with suppress(RefusedError):
            send(**fields)
    raised = [one.alert for one in alerts.concerning(office.store, "ann")]
    assert [(alert.kind, alert.drivers[0].evidence) for alert in raised] == (
        [("self_harm", evidence)] if evidence else []
    )


@pytest.mark.parametrize(
    ("fields", "is_kept"),
    [
        ({"type": "report.phq9", "answers": [0] * 8 + [7]}, True),
        ({"type": "report.phq9", "answers": [0] * 3}, True),
        ({"type": "report.questionnaire", "instrument": "gad7", "score": "high"}, True),
        ({"type": "report.therapist", "severity": -1}, True),
        ({"type": "report.phq9"}, False),
        ({"type": "report.diary", "mood": 99}, False),
        ({"type": "`$.score`"}, False),
    ],
)
def test_only_a_wrong_score_or_answer_is_kept_for_review(office, fields, is_kept):
    who = office.registry.participant(office.enrol("ann"))
    with pytest.raises(RefusedError):
        admit_report(office.registry, who, json.dumps(fields).encode(), days_ago(0))
    assert len(list(refusals.waiting(office.store, None))) == is_kept


def test_a_score_that_was_entered_out_of_range_is_kept_and_can_be_replayed(sqlite_desk):
    desk, report = sqlite_desk, {"type": "report.questionnaire", "instrument": "gad7", "score": 210}
    for _ in range(2):
        answer = desk.send("POST", "participants/ann/reports", json=report)
    assert (answer.status_code, "from 0 to 21" in answer.text) == (422, True)
    desk.upload(Questionnaire(time=days_ago(1), instrument="gad7", score=22))
    letters = desk.items("dead-letters")
    assert sorted(letter["device"] or "" for letter in letters) == ["", "kit"]
    assert "210" in desk.send("GET", "/dead-letters").text
    [entered] = (letter["id"] for letter in letters if not letter["device"])
    assert desk.send("POST", f"dead-letters/{entered}/replay").status_code == 422
    desk.send("PUT", "studies/one/protocol", json={"text": "instruments.gad7.range = [0, 210]"})
    assert desk.send("POST", f"dead-letters/{entered}/replay").is_success
    assert len(desk.items("dead-letters")) == 1
