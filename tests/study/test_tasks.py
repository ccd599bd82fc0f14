import re
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import icalendar
import sqlalchemy as sa
from msgspec.structs import replace

from moodwave.events.reports import Diary, Phq9
from moodwave.ops.adherence import tasks_of
from moodwave.storage.fusion import put_daily_records
from moodwave.storage.results import file_results, recordings_of
from moodwave.trial.participation import Participation
from moodwave.trial.protocol import History, ProtocolVersion
from moodwave.trial.protocol_file import parse_protocol
from moodwave.trial.reminders import calendar_of
from moodwave.trial.schedule import Submission, present_tasks, schedule, tally
from moodwave_gateway.api.overview import adherence
from tests.gateway.api import world
from tests.study.conftest import TWO_ARMS

ZURICH = ZoneInfo("Europe/Zurich")
SESSIONS = """
[tasks.eeg]
[tasks.listening]
arms = ["melody"]
phases = [{name = "music", seconds = 60}]
"""


def tasks(office, who="ann"):
    return tasks_of(office.registry, office.trial.participation(who), office.ago(0, hour=12))


def planned(text, sent, now, first=date(2026, 3, 27)):
    stored = ProtocolVersion(
        study="s", version=1, applies_from=None, set_at=now, set_by="", text=""
    )
    person = Participation(participant="p", site="s", consented_on=first)
    return schedule(History(((stored, parse_protocol(text)),)), person, ZURICH, sent, now)


def test_someone_who_did_23_of_27_days_has_85_percent_whatever_their_wrist_sent(office):
    office.set_protocol("[tasks.diary]")
    office.enrol("ann", days_ago=27)
    days = [office.ago(n).date() for n in range(1, 28)]
    put_daily_records(office.store, [world.daily_record("north", "ann", day) for day in days])
    for ago in {*range(1, 28)} - {1, 2, 9, 20}:
        for hour in (8, 9):
            office.report("ann", Diary(time=office.ago(ago, hour), mood=5))
    assert tally(tasks(office)) == (23, 27)
    connections = SimpleNamespace(store=office.store, registry=office.registry)
    [row] = adherence(connections, office.registry.site("north"), office.ago(0, hour=12))
    assert (row.tasks_done, row.tasks_due, row.days_with_data) == (23, 27, 27)
    assert [cell.state for cell in row.days[-4:]] == ["complete", "missed", "missed", "open"]
    assert row.missed_in_a_row == 2


@contextmanager
def reads_of(table):
    """The queries that read a table meanwhile, in any thread."""
    seen = []

    def note(_connection, _cursor, statement, *_):
        seen.extend([statement] * (statement.startswith("SELECT") and f"FROM {table}" in statement))

    sa.event.listen(sa.Engine, "before_cursor_execute", note)
    try:
        yield seen
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", note)


def test_a_batch_of_summaries_takes_one_look_at_what_is_filed(office):
    people = [office.enrol(who) for who in ("ann", "bob")]
    first = [world.summary("north", who, office.ago(n)) for who in people for n in (1, 2, 3)]
    file_results(office.store, [replace(first[0], revision=3)])
    with reads_of("recordings") as queries:
        file_results(office.store, [replace(summary, revision=2) for summary in first])
    assert len(queries) == 1
    filed = [summary.revision for who in people for summary in recordings_of(office.store, who)]
    assert filed == [3, 2, 2, 2, 2, 2]


def test_the_study_page_asks_once_for_what_everyone_sent(sqlite_desk):
    desk = sqlite_desk
    desk.send("PUT", "studies/one/protocol", json={"text": "days = 4\n[tasks.diary]"})
    desk.add_site("one", "west", ("cy", "di"), "west-kit")
    desk.diary(datetime(2020, 1, 2, 12, tzinfo=UTC), "west-kit")
    with reads_of("reports") as reports, reads_of("recordings") as recordings:
        page = desk.send("GET", "/studies/one").text
    assert (len(reports), len(recordings)) == (1, 1)
    assert re.findall(r"(\d+)% <small>of 4", page) == ["0", "0", "25", "0"]


def test_a_window_is_by_the_sites_clock_over_midnight_and_a_clock_change():
    text = "days = 3\ntasks.diary.window = ['20:00', '03:30']"
    sent = [
        Submission(datetime(2026, 3, 27, 18, 59, tzinfo=UTC), "diary"),
        Submission(datetime(2026, 3, 29, 1, 29, tzinfo=UTC), "diary"),
    ]
    now = datetime(2026, 3, 29, 18, 0, tzinfo=UTC)
    found = planned(text, sent, now)
    assert [task.state for task in found] == ["missed", "done", "open"]
    assert [task.study_day for task in present_tasks(found, now, ZURICH)] == [2, 3]


def test_a_questionnaire_may_be_late_and_is_not_due_until_it_is_done_or_closed(office):
    office.set_protocol("tasks.phq9.days = [1, 8, 15, 28]")
    office.enrol("ann", days_ago=15)
    for ago in (12, 4):
        office.report("ann", Phq9(time=office.ago(ago, 23), answers=(0,) * 9))
    assert [task.state for task in tasks(office)] == ["done", "missed", "open", "upcoming"]
    assert tally(tasks(office)) == (1, 2)


def test_nothing_is_due_in_a_pause_or_after_leaving(office):
    office.set_protocol("[tasks.diary]")
    office.enrol("ann", days_ago=10)
    for status, ago in (("paused", 8), ("enrolled", 5), ("withdrawn", 3)):
        office.set_status("ann", status, ago)
    assert [task.study_day for task in tasks(office)] == [1, 2, 6, 7]


def test_an_amendment_changes_what_is_due_from_its_date_only(office):
    office.set_protocol("days = 6\n[tasks.diary]")
    office.set_protocol("days = 9\ntasks.diary.every = 2", days_ago=6)
    office.enrol("ann", days_ago=10)
    assert [task.study_day for task in tasks(office)] == [1, 2, 3, 4, 5, 7, 9]
    office.enrol("finished", days_ago=13)
    assert [task.study_day for task in tasks(office, "finished")] == [1, 2, 3, 4, 5, 6]


def test_days_can_count_from_the_draw(office):
    office.set_protocol("days = 2\nday_one = 'randomisation'\n[tasks.diary]" + TWO_ARMS)
    assert tasks(office, office.enrol("waiting")) == []
    assert [task.day for task in tasks(office, office.enrol("ann", 4, arm="melody"))] == [
        office.ago(days).date() for days in (4, 3)
    ]


def test_a_recording_counts_for_one_task_that_it_fits(office):
    office.set_protocol("days = 4" + TWO_ARMS + SESSIONS)
    office.enrol("ann", days_ago=4, arm="melody")
    made = [(4, "rest", 90), (3, "music", 90), (2, "eeg", 30), (1, "listening", 60), (1, "eeg", 90)]
    summaries = [
        replace(world.summary("north", "ann", office.ago(ago, n)), task=task, duration_s=seconds)
        for n, (ago, task, seconds) in enumerate(made)
    ]
    file_results(office.store, summaries)
    done = [(task.study_day, task.task) for task in tasks(office) if task.state == "done"]
    assert done == [(1, "eeg"), (2, "listening"), (4, "eeg"), (4, "listening")]
    assert {task.task for task in tasks(office, office.enrol("bob", 4, arm="waitlist"))} == {"eeg"}


def test_the_calendar_has_one_discreet_alarm_for_each_reminder_to_come():
    text = "days = 4\n[tasks.eeg]\n[tasks.phq9]\n[tasks.diary]\nwindow = ['06:00', '09:00']"
    now = datetime(2026, 3, 29, 12, tzinfo=UTC)
    sent = [Submission(now - timedelta(days=2), "phq9")]
    ics = calendar_of("p", planned(text, sent, now), "https://trial.example/me", now)
    entries = icalendar.Calendar.from_ical(ics).walk("VEVENT")
    local = [f"{entry.start.astimezone(ZURICH):%d %H:%M}" for entry in entries]
    assert local == ["29 19:00", "30 06:00", "30 19:00"]
    assert all(entry.walk("VALARM") and entry["summary"] == "Study task" for entry in entries)
