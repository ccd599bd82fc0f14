import json
from contextlib import suppress
from datetime import UTC, datetime

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.stacks import enrol
from moodwave.events import RefusedError, encode, encode_json
from moodwave.events.reports import Phq9
from moodwave.ops.admission import admit
from moodwave.storage import alerts
from moodwave.streaming import Context
from moodwave.trial.safety import OFF_THE_SCALE, positive_answer

TIME = datetime(2026, 3, 1, 9, tzinfo=UTC)
JUNK = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text(max_size=30),
    lambda inner: st.lists(inner, max_size=10) | st.dictionaries(st.text(max_size=5), inner),
    max_leaves=12,
)
ANSWERS = st.lists(st.none() | st.integers(0, 3), min_size=9, max_size=10)


def item_9(payload):
    answer = positive_answer(payload if isinstance(payload, bytes) else payload.encode())
    return answer and answer.item_9


@given(ANSWERS)
def test_the_ninth_answer_decides_in_either_encoding(answers):
    report = Phq9(time=TIME, answers=tuple(answers))
    found = [positive_answer(encoder(report)) for encoder in (encode, encode_json)]
    assert [answer and answer.item_9 for answer in found] == [answers[8] or None] * 2
    assert len({answer and answer.digest("kit") for answer in found}) == 1


@given(st.dictionaries(st.sampled_from(["time", "participant", "version", "id", "total"]), JUNK))
def test_no_other_field_hides_it(fields):
    fields |= {"type": "report.phq9", "answers": [0] * 8 + [2]}
    assert item_9(msgspec.msgpack.encode(fields)) == item_9(json.dumps(fields)) == 2


@given(
    st.dictionaries(st.sampled_from(["participant", "version", "total", "difficulty"]), JUNK),
    JUNK | st.datetimes(timezones=st.none() | st.just(UTC)).map(datetime.isoformat),
    st.lists(st.integers(0, 3) | JUNK, min_size=8, max_size=8),
)
def test_whatever_is_wrong_with_it_a_report_sent_twice_is_one_alert(fields, time, others):
    context = Context()
    enrol(context.registry, "site", ["kit"])
    report = fields | {"type": "report.phq9", "time": time, "answers": [*others, 1]}
    for _resend in range(2):
        with suppress(RefusedError):
            payload = msgspec.msgpack.encode(report)
            admit(context.registry, "site", "kit", "report", payload, datetime.now(UTC))
    [raised] = alerts.at_sites(context.store, ["site"])
    assert raised.people == ("p-kit",)


@given(JUNK, JUNK, st.binary(max_size=200))
def test_no_message_makes_the_search_fail(answers, kind, noise):
    for fields in ({"answers": answers}, {"type": kind, "answers": [1] * 9}):
        whole = json.dumps(fields).encode()
        for payload in (whole, whole[:-1], whole + noise, noise, msgspec.msgpack.encode(fields)):
            assert item_9(payload) in (None, 1, 2, 3, OFF_THE_SCALE)


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        ('{"answers": [0,0,0,0,0,0,0,0,3]}', 3),
        ('{"type": "PHQ-9", "answers": [9,9,9,9,9,9,9,9,"2"]}', 2),
        ('{"type": "report.phq9", "answers": [0,0,0,0,0,0,0,0,1.0,0,0]}', 1),
        ('{"type": "report.phq9", "answers": [0,0,0,0,0,0,0,0,4]}', OFF_THE_SCALE),
        ('{"type": "report.phq9", "answers": [0,0,0,0,0,0,0,0,"Several days"]}', OFF_THE_SCALE),
        ('{"type": "report.phq9", "answers": "0,0,0,0,0,0,0,0,2"}', 2),
        ('{"type": "report.phq9", "answers": {"q1": 0, "q9": 2}}', 2),
        ('{"type": "report.phq9", "item9": 1}', 1),
        ('{"instrument": "phq9", "answers": [0,0,0,0,0,0,0,0,1]}', 1),
        ('{"type": "report.phq9", "answers": [NaN,0,0,0,0,0,0,0,3], "time": "2026-0', 3),
        ("{'type': 'report.phq9', 'answers': [None, 0, 0, 0, 0, 0, 0, 0, 1]}", 1),
        ('[{"type": "report.phq9", "answers": [0,0,0,0,0,0,0,0,2]}]', 2),
        ('{"answers": [0,0,0,0,0,0,0,0,2]}'.encode("utf-16"), 2),
        (msgspec.msgpack.encode({"answers": [0] * 8 + [2], "time": "cut off"})[:-3], 2),
        (msgspec.msgpack.encode({"answers": [0] * 8 + [2]}) + b"\n", 2),
        ('{"type": "report.phq9", "answers": [3,3,3,3,3,3,3,3,0,3]}', None),
        ('{"type": "report.phq9", "answers": [3,3,3,3,3,3,3,3,"Not at all"]}', None),
        ('{"type": "report.phq9", "answers": [3,3,3,3,3,3,3,3,-99]}', None),
        ('{"type": "report.phq9", "answers": [3,3,3,3,3,3,3,3]}', None),
        ('{"instrument": "psqi", "answers": [1,1,1,1,1,1,1,1,1]}', None),
        ('{"type": "report.diary", "mood": 0}', None),
        (b'\x89damaged samples \xff9:"\x17\xfe', None),
    ],
)  # fmt: skip
def test_answers_as_other_programs_write_them(payload, expected):
    assert item_9(payload) == expected


def test_the_tenth_answer_is_kept_and_not_scored():
    report = Phq9(time=TIME, answers=(1,) * 8 + (0, 3))
    report.validate()
    assert (report.answers, report.difficulty) == ((1,) * 8 + (0,), 3)
    assert (report.total, report.self_harm) == (8, 0)
