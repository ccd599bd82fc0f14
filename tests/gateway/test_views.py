"""The views service, and the overview that is read from its tables."""

from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from moodwave.events.activity import CountsChunk
from moodwave.events.commands import ClockWarning
from moodwave.events.fusion import DailyMarker, DailyRecord
from moodwave.ops.alerts import Alerts
from moodwave.storage import alerts
from moodwave.storage.fusion import put_daily_records
from moodwave.streaming.in_process import InProcess
from moodwave.streaming.stage import Context, input_topics
from moodwave.trial.entities import Assignment, Device, Participant, Site, Study
from moodwave_gateway.api import overview
from moodwave_gateway.api.pages import trends
from moodwave_gateway.views import Views
from tests.gateway.api.world import alert, daily_record, identity, noon, summary

TODAY = date(2026, 3, 3)
NOW = noon(TODAY)


def ago(days):
    return TODAY - timedelta(days=days)


def trial(events, time_zone="UTC", consented_at=NOW - timedelta(days=6)):
    context, site = Context(), Site(id="s", study="study", time_zone=time_zone)
    registry = context.registry
    registry.put_study(Study(id="study"))
    registry.put_site(site)
    registry.put_participant(Participant(id="p", site="s", consented_at=consented_at))
    registry.put_device(Device(id="d", site="s"))
    registry.assign(Assignment(device="d", participant="p", start=consented_at))
    run = InProcess([Views], context)
    for event in events:
        assert run.send([event]) == []
    records = [event for event in events if isinstance(event, DailyRecord)]
    for record in sorted(records, key=lambda record: record.revision):
        put_daily_records(context.store, [record])
    return SimpleNamespace(
        store=context.store,
        run=run,
        row=lambda now=NOW: overview.adherence(context, site, now)[0],
        device=lambda now=NOW: overview.device_reports(context, site, now)[0],
    )


EVENTS = [
    daily_record("s", "p", ago(6), level=None, status="calibrating"),
    daily_record("s", "p", ago(4), present=("eeg",), missing=("diary",), level="low"),
    daily_record("s", "p", ago(3), present=("eeg",), missing=("diary",), level="low"),
    daily_record("s", "p", ago(3), revision=2, level="moderate"),
    daily_record("s", "p", ago(2), present=(), level=None, status="too_little_data"),
    summary("s", "p", noon(ago(4)), quality=30.0),
    summary("s", "p", noon(ago(4)) + timedelta(hours=1)),
    summary("s", "p", noon(ago(3)), quality=None),
    alert("s", "p", ago(3)),
    identity(noon(ago(3)), final=False),
    identity(noon(ago(3)), final=True),
    ClockWarning(id="1", site="s", device="d", time=noon(ago(2)), ahead_s=90),
    ClockWarning(id="2", site="s", device="d", time=noon(ago(1)), ahead_s=-30),
]


def test_it_reads_no_topic_that_comes_by_the_second_from_every_headband():
    busy = {"eeg.raw", "eeg.clean", "eeg.features", "eeg.attributed", "eeg.quality", "ecg.raw"}
    assert busy.isdisjoint(input_topics(Views))


def test_a_row_tells_each_kind_of_day_apart_across_the_end_of_a_month():
    row = trial(EVENTS).row()
    assert [cell.state for cell in row.days] == [
        *["not_enrolled"] * 21,
        *("complete", "missed", "partial", "complete", "missed", "missed", "open"),
    ]
    assert [cell.day for cell in row.days if cell.poor_signal] == [ago(3)]
    assert (row.days_with_data, row.days_due, row.missed_in_a_row) == (3, 6, 2)
    assert (row.level, row.poor_signal_days) == ("moderate", 1)


def test_an_old_level_is_not_shown_as_the_present_one():
    row = trial(EVENTS).row(NOW + timedelta(days=10))
    assert (row.level, row.status, row.poor_signal_days) == (None, None, 0)


def test_someone_enrolled_today_has_missed_nothing():
    row = trial([], consented_at=NOW).row()
    assert (row.days_due, row.days[-1].state) == (0, "open")


def test_days_are_the_sites_own():
    late = datetime(2026, 3, 2, 20, tzinfo=UTC)
    row = trial([summary("s", "p", late)], "Asia/Shanghai").row(late)
    assert (row.days[-1].day, row.days[-1].state) == (TODAY, "partial")


@settings(max_examples=15)
@given(st.permutations(EVENTS * 2))
def test_order_and_repeats_change_nothing(shuffled):
    one, other = trial(EVENTS), trial(shuffled)
    assert (other.row(), other.device()) == (one.row(), one.device())


def test_a_repeated_alert_stays_acknowledged():
    made = trial(EVENTS)
    Alerts(made.store, "someone").take("p-alert")
    made.run.send(EVENTS)
    [raised] = alerts.at_sites(made.store, ["s"])
    assert (raised.status, raised.acknowledged.user) == ("taken", "someone")


def test_a_device_is_silent_after_two_days_without_data_whatever_its_clock_says():
    report = trial(EVENTS).device()
    assert (report.silent, report.last_data_at, report.clock_ahead_s) == (True, noon(ago(3)), -30)
    assert not report.recording
    assert trial([identity(NOW, final=False)]).device().recording
    assert not trial([], consented_at=NOW - timedelta(hours=47)).device().silent


def test_a_long_upload_of_counts_is_as_recent_as_its_end():
    week = {"start": noon(ago(7)), "rate_hz": 1 / 60, "counts": np.zeros(7 * 1440)}
    chunk = CountsChunk(
        site="s", device="d", participant="p", recording="r", first_sample=0, **week
    )
    assert trial([chunk]).device().last_data_at == NOW


def test_a_trend_breaks_at_a_partial_day_and_stays_in_its_box():
    days = overview.window(TODAY)
    records = {day: daily_record("s", "p", day) for day in (ago(3), ago(2), TODAY)}
    cut_short = {"sleep.asleep_h": DailyMarker(value=2.0, partial=True)}
    records[ago(1)] = daily_record("s", "p", ago(1), markers=cut_short)
    chart = trends.trends(days, records)["sleep.asleep_h"]
    assert (chart.line.count("M"), chart.line.count("L")) == (2, 1)
    assert (chart.low, chart.high) == (6.7, 8.3)
    assert [round(y) for _, y, *_ in chart.points] == [81] * 3
