from copy import deepcopy
from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from moodwave.assessment import fuse
from moodwave.events import Refusal
from moodwave.events.fusion import Alert, DailyRecord, Marker
from moodwave.storage import Store
from moodwave.storage.fusion import daily_records
from moodwave.storage.rows import MemoryRows
from moodwave.streaming import Context, InProcess
from moodwave.streaming.message import to_message
from moodwave.streaming.states import MemoryStates
from moodwave.streaming.worker import Worker
from moodwave.trial.entities import Site, Study
from moodwave_services.fusion import Fusion
from tests.support.fusion import WHOSE, ZONE, activity, at, day, diary, month, phq9, sent, window

SELF_HARM = (0,) * 8 + (2,)
MONTH = [*month(skipped=(5, 6, 22)), activity(3, 900, revision=0), phq9(25, SELF_HARM)]


def new_context(hashes=None, **options):
    context = Context(Store(hashes), options)
    context.registry.put_study(Study(id="study"))
    context.registry.put_site(Site(id="site", study="study", time_zone=ZONE.key))
    return context


def new_run(now, **options):
    return InProcess([Fusion], new_context(**options), now)


def settle(run, events):
    return run.send(events) + run.advance(run.now + timedelta(seconds=2))


def of(kind, events):
    return [each for each in events if isinstance(each, kind)]


def content(records):
    return [replace(each, id="", revision=0) for each in records]


def final(events):
    """What a consumer holds: the highest revision of each day. Checks that none was reused."""
    versions = {}
    for record in of(DailyRecord, events):
        assert versions.setdefault((record.day, record.revision), record) == record
    return content({when: versions[when, n] for when, n in sorted(versions)}.values())


def alert_kinds(events):
    alerts = {}
    for alert in of(Alert, events):
        assert alerts.setdefault(alert.id, alert) == alert
    return sorted(each.kind for each in alerts.values())


@pytest.fixture(scope="module")
def in_order():
    return settle(new_run(at(40)), MONTH)


def test_a_month_of_backlog_gives_each_day_once(in_order):
    assert [(each.day, each.revision) for each in of(DailyRecord, in_order)] == [
        (day(index), 1) for index in range(-1, 37)
    ]
    assert final(in_order)[:31] == content(fuse(MONTH, ZONE))
    assert alert_kinds(in_order) == ["self_harm", "worsening"]


def test_a_backlog_in_many_batches_waits_for_the_last():
    run, results = new_run(at(40)), []
    for first in range(0, len(MONTH), 20):
        results += run.send(replace(each, received_at=run.now) for each in MONTH[first:][:20])
        results += run.advance(run.now + timedelta(seconds=0.5))
    results += settle(run, [])
    assert {each.revision for each in of(DailyRecord, results)} == {1}


@settings(max_examples=8)
@given(st.randoms(use_true_random=True), st.sampled_from([0, 3, 10]))
def test_shuffled_repeated_and_delayed_inputs_give_the_same_final_records(in_order, rng, most_days):
    repeated = MONTH + rng.choices(MONTH, k=80)
    arrivals = [(each.time + timedelta(rng.uniform(0, most_days)), each) for each in repeated]
    run, results = new_run(at(-1)), []
    for stop in (*sorted(rng.sample(range(40), 10)), 40):
        due = [each for when, each in arrivals if run.now < when <= at(stop)]
        arrivals = [(when, each) for when, each in arrivals if when > at(stop)]
        rng.shuffle(due)
        run.now = at(stop)
        results += run.send(due) + run.advance(at(stop) + timedelta(seconds=2))
        run.now = at(stop)
    assert not arrivals
    assert final(results) == final(in_order)
    assert alert_kinds(results) == ["self_harm", "worsening"]


class DyingHashes(MemoryRows):
    writes_left = None

    def put(self, name, values, keep_s):
        if self.writes_left is not None:
            self.writes_left -= 1
            if self.writes_left < 0:
                raise OSError("killed")
        super().put(name, values, keep_s)


@settings(max_examples=10)
@given(st.randoms(use_true_random=True))
def test_crashes_and_replays_in_other_orders_never_reuse_a_revision(in_order, rng):
    """A worker dies amid its table writes, or before publishing, or before its checkpoint."""
    hashes, saved, published, now = DyingHashes(), MemoryStates(), [], at(40)
    context, waiting = new_context(hashes), list(MONTH)
    for last in [False] * 4 + [True]:
        rng.shuffle(waiting)
        slots, taken = deepcopy(saved), len(waiting) if last else rng.randrange(len(waiting))
        worker = Worker(Fusion(context), slots)
        hashes.writes_left = None if last else rng.randrange(200)
        try:
            results = worker.process([to_message(each) for each in waiting[:taken]], now)
            results += worker.wake(now := now + timedelta(seconds=2))
        except OSError:
            continue
        fate = "saved" if last else rng.choice(["unpublished", "unsaved", "saved"])
        published += results if fate != "unpublished" else []
        if fate == "saved":
            worker.checkpoint()
            saved, waiting = slots, waiting[taken:]
    assert final(published) == final(in_order) == content(daily_records(context.store, "p-001"))
    assert alert_kinds(published) == ["self_harm", "worsening"]


def test_a_late_upload_revises_its_day_and_the_days_that_it_affects_and_no_others():
    run = new_run(at(30))
    settle(run, month(skipped=(20,)))
    revised = settle(run, [diary(20, stress=9)])
    assert [(each.day, each.revision) for each in revised] == [(day(n), 2) for n in (20, 21, 22)]
    assert settle(run, [replace(diary(20, stress=9), id="another")]) == []


class CountingHashes(MemoryRows):
    rows_read = 0

    def get(self, name, fields):
        self.rows_read += len(fields) * ("fusion" in name)
        return super().get(name, fields)

    def get_all(self, name):
        rows = super().get_all(name)
        self.rows_read += len(rows)
        return rows


def test_an_upload_costs_the_same_however_long_the_study_has_run():
    def rows_read(days):
        hashes = CountingHashes()
        run = InProcess([Fusion], new_context(hashes), at(days, 21))
        settle(run, [diary(index, mood=5) for index in range(days)])
        hashes.rows_read = 0
        assert len(settle(run, [diary(days, mood=5)])) == 1
        return hashes.rows_read

    assert rows_read(70) == rows_read(300)


def test_late_data_that_moves_the_onset_earlier_raises_no_second_alert():
    run = new_run(at(30))
    assert [a.day for a in of(Alert, settle(run, month(skipped=range(15, 21))))] == [day(24)]
    later = settle(run, month())
    assert min(each.day for each in later if each.sustained) == day(18)
    assert of(Alert, later) == []


def test_item_9_alerts_at_once_with_nothing_else_known():
    [alert] = new_run(at(0, 21)).send([phq9(0, (None,) * 8 + (1,))])
    assert (alert.kind, alert.level, alert.day, alert.device) == ("self_harm", "high", day(0), None)


def test_days_close_by_themselves_and_stop_a_week_after_the_last_upload():
    run = new_run(at(17, 21))
    [opened] = settle(run, [diary(17, mood=5)])
    assert not opened.closed
    for index in range(17, 25):
        assert run.advance(at(index + 1) - timedelta(seconds=1)) == []
        [record] = run.advance(at(index + 1))
        assert (record.day, record.closed) == (day(index), True)
        assert bool(record.present) == (index == 17)
    assert run.advance(at(400)) == []


def test_a_live_heart_sensor_revises_the_day_hourly():
    run, results = new_run(at(0, 8)), []
    for step in range(1, 37):
        results += run.advance(at(0, 8 + step / 12))
        results += settle(run, [replace(window(0, 8 + (step - 1) / 12, step), received_at=run.now)])
    assert [each.revision for each in results] == [1, 2, 3]


def test_old_evidence_is_let_go_and_only_item_9_still_gets_through():
    run = new_run(at(0), fusion_late_days="7")
    for index in range(12):
        run.advance(at(index, 21))
        settle(run, [diary(index, mood=5)])
    late = settle(run, [diary(1, 9, mood=1), phq9(1, SELF_HARM), diary(9, 9, mood=1)])
    assert ["too late" in each.reason for each in of(Refusal, late)] == [True]
    assert alert_kinds(late) == ["self_harm"]
    assert of(DailyRecord, late)[0].markers["diary.mood"].value == 3
    assert daily_records(run.context.store, "p-001", [day(1)])[0].markers["diary.mood"].value == 5


@pytest.mark.parametrize(
    "fault",
    [{"name": "phq9.total"}, {"value": float("nan")}, {"participant": None}, {"name": "rms"}],
)
def test_a_bad_marker_is_refused_and_the_rest_carry_on(fault):
    good = Marker(**WHOSE, time=at(0, 9), algorithm="test", name="emg.rms_uv", value=4)
    results = settle(new_run(at(0, 12)), [sent(replace(good, **fault)), sent(good)])
    assert len(of(Refusal, results)) == 1
    [record] = of(DailyRecord, results)
    assert (record.present, record.markers["emg.rms_uv"].value) == (("emg",), 4)


def test_nothing_is_written_for_someone_who_has_withdrawn():
    run = new_run(at(0, 21))
    run.send([diary(0, mood=5)])
    run.context.registry.withdraw("p-001", run.now)
    assert run.advance(at(3)) == []
    assert daily_records(run.context.store, "p-001") == []
