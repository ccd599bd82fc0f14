"""Whose data is this? Mistakes that happen in a trial, made and put right as its users would.

All signals are simulated. That something did not reach a person is checked only once something
that was sent after it has.
"""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from moodwave.events import EegChunk
from moodwave.events.activity import CountsChunk
from moodwave.events.cardiac import EcgChunk, RrChunk
from moodwave.events.commands import ClockWarning
from moodwave.events.reports import Diary, Phq9
from moodwave.simulation.activity import simulate_counts
from moodwave.simulation.cardiac import simulate_ecg, simulate_rr
from moodwave.simulation.eeg import SimulatedEeg
from moodwave.storage.jobs import sole_runner
from tests.support.sites import eventually, rows_in

pytestmark = pytest.mark.together

DAY_MIN = 1440
SELF_HARM = (1,) * 9


def now():
    return datetime.now(UTC)


def eeg(name, start, head="p-000", seconds=40, **fields):
    sitting = SimulatedEeg(head, ("Cz", "F3"), 128, seed=start.toordinal() % 7)
    about = {"recording": name, "start": start, "first_sample": 0, "final": True} | fields
    return EegChunk(
        samples_uv=sitting.read(128 * seconds), rate_hz=128, channels=sitting.channels, **about
    )


def counts(name, start, minutes):
    about = {"recording": name, "start": start, "first_sample": 0, "final": True}
    return CountsChunk(counts=simulate_counts(start, minutes), rate_hz=1 / 60, **about)


def intervals(name, start, seconds):
    rr_ms, about = simulate_rr(seconds), {"recording": name, "start": start, "first_sample": 0}
    return RrChunk(rr_ms=rr_ms, beats_s=np.cumsum(rr_ms, dtype=float) / 1000, final=True, **about)


def in_chunks(whole, size):
    chunks = [whole.from_sample(first) for first in range(0, whole.end_sample, size)]
    return [*(chunk.until_sample(chunk.first_sample + size) for chunk in chunks[:-1]), chunks[-1]]


def exported_eeg(site, participant):
    """The name and time of each recording in someone's BIDS export."""
    files = site.export("bids", participant).items()
    scans = (rows_in(content, "\t") for name, content in files if name.endswith("_scans.tsv"))
    return sorted(
        (row["recording"], datetime.fromisoformat(row["acq_time"]))
        for rows in scans
        for row in rows
    )


def summaries(site, participant):
    return site.items(f"participants/{participant}/recordings")[::-1]


def recorded_minutes(tables):
    """By day, from the latest revision of each exported activity summary."""
    rows = sorted(tables.get("activity.summary", ()), key=lambda row: int(row["revision"]))
    latest = {row["day"]: int(row["recorded_min"]) for row in rows}
    return {day: minutes for day, minutes in latest.items() if minutes}


def modalities(site, participant):
    """What each day has, which the API and the feed's latest revisions must agree on."""
    days = site.days(participant)
    fed = sorted(site.fed(participant), key=lambda record: record["revision"])
    assert {record["day"]: record for record in fed}.keys() == days.keys()
    for day, record in {record["day"]: record for record in fed}.items():
        assert (record["revision"], record["present"]) == (
            days[day]["revision"],
            days[day]["present"],
        )
    return {day: set(record["present"]) for day, record in days.items() if record["present"]}


def marker(site, participant, day, name):
    return site.days(participant).get(day, {}).get("markers", {}).get(name, {})


def alerted(site):
    return [raised["participant"] for raised in site.alerts()]


def equals(find, expected):
    """Wait until `find()` gives this."""

    def check():
        assert find() == expected

    eventually(check)


def check_only_a_new_diary_reaches_b(site):
    time = now()
    assert site.upload(Diary(time=time, mood=7)) == []
    equals(lambda: modalities(site, site.b), {str(time.date()): {"diary"}})
    equals(lambda: site.tables(site.b).keys(), {"report.diary", "fusion.day"})
    assert exported_eeg(site, site.b) == []
    assert site.b not in alerted(site)


def test_erasing_one_sharer_leaves_the_others_recordings_of_like_names(site):
    """Recipe 1. Once both have a template, the EEG itself says whose an unnamed recording is."""
    site.give(site.a)
    site.give(site.b)
    starts = {f"session.{number}": site.ago(9 - number, 9) for number in range(1, 7)}

    def session(number, head, **fields):
        return eeg(f"session.{number}", starts[f"session.{number}"], head, **fields)

    def names(participant):
        return [summary["recording"] for summary in summaries(site, participant)]

    site.upload(session(1, "p-000", participant=site.a), session(2, "p-001", participant=site.b))
    equals(lambda: (names(site.a), names(site.b)), (["session.1"], ["session.2"]))
    site.upload(session(4, "p-000"), session(5, "p-001"))
    equals(lambda: names(site.a), ["session.1", "session.4"])
    theirs = ["session.2", "session.5"]
    equals(lambda: exported_eeg(site, site.b), [(name, starts[name]) for name in theirs])
    equals(lambda: len(site.tables(site.b).get("mood.summary", ())), 2)
    before = site.export("bids", site.b), site.tables(site.b)["mood.summary"]

    site.erase(site.a)
    assert (site.export("bids", site.b), site.tables(site.b)["mood.summary"]) == before
    assert site.upload(session(3, "p-001", participant=site.b)) == []
    assert "withdrawn" in site.upload(session(6, "p-000"))[0]
    theirs = ["session.2", "session.3", "session.5"]
    equals(lambda: exported_eeg(site, None), [(name, starts[name]) for name in theirs])
    equals(lambda: names(site.b), theirs)


def test_what_an_erased_person_left_on_the_kit_is_never_the_next_wearers(site):
    """Recipes 2, 9 and 10: with a planned end, with uploads that wait, and with Replay."""
    site.give(site.a, start=site.ago(10), end=site.ago(-20))
    assert len(site.upload(Diary(time=site.ago(12), mood=1), counts("w", site.ago(12), 60))) == 2
    site.erase(site.a)
    site.give(site.b)
    site.issue_credential()
    site.post(f"devices/{site.kit}/dead-letters/replay")
    then = site.ago(5, 9)
    left = eeg("r", then), counts("c", then, 600), Phq9(time=then, answers=SELF_HARM)
    assert ["withdrawn" in reason for reason in site.upload(*left)] == [True] * 3
    assert (site.dead_letters(), site.reviews(), alerted(site)) == ([], [], [None])
    check_only_a_new_diary_reaches_b(site)


def test_replay_does_not_give_the_last_wearers_refused_uploads_to_the_next(site):
    """Recipe 10, where the person only kept the kit too long."""
    site.give(site.a, end=site.day(8))
    assert "assigned to nobody" in site.upload(Diary(time=site.ago(5, 9), mood=1))[0]
    site.give(site.b)
    assert site.post(f"devices/{site.kit}/dead-letters/replay") == {"replayed": 0, "refused": 1}
    check_only_a_new_diary_reaches_b(site)
    [letter] = site.dead_letters()
    site.post(f"dead-letters/{letter['id']}/assignment", participant=site.a, reason="returned late")
    equals(lambda: modalities(site, site.a), {site.day(5): {"diary"}})
    assert site.dead_letters() == []


@pytest.mark.parametrize("chunk_min", [DAY_MIN, 6 * DAY_MIN], ids=["daily", "block"])
def test_counts_are_split_at_a_hand_over(site, chunk_min):
    """Recipe 3."""
    site.give(site.a)
    site.give(site.b, start=site.ago(5, 12), handover=True)
    assert site.upload(*in_chunks(counts("week", site.ago(7), 6 * DAY_MIN), chunk_min)) == []
    for who, whole_days in ((site.a, (7, 6)), (site.b, (4, 3, 2))):
        expected = {site.day(5): DAY_MIN // 2} | dict.fromkeys(map(site.day, whole_days), DAY_MIN)
        equals(lambda who=who: modalities(site, who).keys(), expected.keys())
        equals(lambda who=who: recorded_minutes(site.tables(who)), expected)


def test_ecg_and_eeg_are_split_at_a_hand_over_and_intervals_are_held_from_there(site):
    """Recipe 3 for the other signals. Intervals have no rate to cut them by."""
    handover, minute = site.ago(3, 12), timedelta(minutes=1)
    site.give(site.a)
    site.give(site.b, start=handover, handover=True)
    beats = intervals("rr", handover - 5 * minute, 590)
    whole = {"recording": "ecg", "start": beats.start, "first_sample": 0, "final": True}
    ecg = EcgChunk(rate_hz=128, samples_mv=simulate_ecg(beats.rr_ms, 128), **whole)
    began = handover - minute / 3
    site.upload(*in_chunks(ecg, 30_000), *in_chunks(beats, 150), eeg("eeg", began))

    def windows(participant):
        rows = site.tables(participant).get("ecg.hrv", ())
        return sorted(
            (r["recording"], datetime.fromisoformat(r["start"]) >= handover) for r in rows
        )

    equals(lambda: [len(summaries(site, who)) for who in (site.a, site.b)], [1, 1])
    equals(lambda: exported_eeg(site, site.a), [("eeg", began)])
    equals(lambda: exported_eeg(site, site.b), [("eeg", handover)])
    equals(lambda: windows(site.b), [("ecg", True)])
    assert ("ecg", False) in windows(site.a)
    assert [after for _, after in windows(site.a) if after] == []
    [held] = site.reviews()
    assert (held["recording"], held["candidates"]) == ("rr", [site.a, site.b])
    for _click in range(2):
        site.move("rr", site.b)
    spans = site.items(f"devices/{site.kit}/recordings")
    owners = {s["participant"] for s in spans if (s["recording"], s["status"]) == ("rr", "active")}
    assert (owners, site.reviews()) == ({site.a, site.b}, [])


@pytest.mark.parametrize("warned", ["before", "after"])
def test_a_report_from_a_slow_clock_does_not_go_to_the_last_wearer(site, warned):
    """Recipe 4."""
    site.give(site.a)
    site.give(site.b, start=site.ago(3), handover=True)
    warning = ClockWarning(time=now(), ahead_s=-5 * 86400)
    report = Phq9(time=now() - timedelta(days=5), answers=SELF_HARM)
    if warned == "before":
        site.upload(warning, report)
    else:
        site.upload(report)
        equals(lambda: (alerted(site), len(site.fed(site.a, "fusion.alert"))), ([site.a], 1))
        site.upload(warning)
    equals(lambda: [review["candidates"] for review in site.reviews()], [[site.a, site.b]])
    [raised] = site.alerts()
    assert (raised["participant"], raised["alert"]["candidates"]) == (None, [site.a, site.b])
    site.move(site.reviews()[0]["attribution"], site.b)
    equals(lambda: alerted(site), [site.b])
    equals(lambda: modalities(site, site.b), {str(report.time.date()): {"phq9"}})
    equals(lambda: modalities(site, site.a), {})
    equals(lambda: [row["participant"] for row in site.tables().get("report.phq9", ())], [site.b])
    assert bool(site.fed(site.a, "fusion.alert")) == (warned == "after")


def test_a_hand_over_entered_late_moves_all_that_came_of_the_data(site):
    """Recipe 5. B has had the kit for four days."""
    site.give(site.a)
    own, moved, later = (site.ago(days, 9) for days in (6, 3, 1))
    site.upload(
        eeg("own", own),
        eeg("moved", moved),
        *in_chunks(counts("worn", site.ago(5), 3 * DAY_MIN), DAY_MIN),
        intervals("rr", moved, 290),
        Phq9(time=moved, answers=SELF_HARM),
    )
    stays = {site.day(6): {"eeg"}, site.day(5): {"activity"}}
    moves = {site.day(4): {"activity"}, site.day(3): {"eeg", "activity", "heart", "phq9"}}
    equals(lambda: modalities(site, site.a), stays | moves)
    equals(lambda: alerted(site), [site.a])
    assert [summary["baseline_recordings"] for summary in summaries(site, site.a)] == [0, 1]
    before = site.days(site.a)

    for _click in range(2):
        site.give(site.b, start=site.ago(4), handover=True, reason="entered late")
    equals(lambda: (modalities(site, site.a), modalities(site, site.b)), (stays, moves))
    assert all(site.days(site.a)[day]["revision"] > before[day]["revision"] for day in moves)
    assert marker(site, site.a, site.day(3), "phq9.total").get("value") is None
    assert marker(site, site.b, site.day(3), "phq9.total")["value"] == 9
    equals(lambda: (alerted(site), len(site.fed(site.b, "fusion.alert"))), ([site.b], 1))

    def exported(participant):
        tables = site.tables(participant)
        kinds = ("mood.summary", "ecg.hrv", "report.phq9", "fusion.alert")
        return [len(tables.get(kind, ())) for kind in kinds], set(recorded_minutes(tables))

    equals(lambda: exported(site.b), ([1, 1, 1, 1], moves.keys()))
    equals(lambda: exported(site.a), ([1, 0, 0, 0], {site.day(5)}))
    assert exported_eeg(site, site.a) == [("own", own)]
    assert exported_eeg(site, site.b) == [("moved", moved)]

    def baselines(participant):
        return [(s["recording"], s["baseline_recordings"]) for s in summaries(site, participant)]

    spare = site.add_kit("spare")
    site.give(site.a, spare)
    site.upload(eeg("later", later), kit=spare)
    site.upload(eeg("later", later))
    equals(lambda: baselines(site.a), [("own", 0), ("later", 1)])
    equals(lambda: baselines(site.b), [("moved", 0), ("later", 1)])


def test_a_recording_moves_there_and_back_once_for_each_double_click(site):
    """Recipe 5, by the recording."""
    site.give(site.a)
    sitting, with_eeg = eeg("r", site.ago(2, 9), seconds=20), {site.day(2): {"eeg"}}
    site.upload(*in_chunks(sitting, 1000))
    equals(lambda: modalities(site, site.a), with_eeg)
    path = f"devices/{site.kit}/recordings/r/assignment"
    assert "reason" in site.http.post(path, json={"participant": site.b}).json()["detail"]
    for owner, other in ((site.b, site.a), (site.a, site.b)):
        site.move("r", owner)
        site.move("r", owner)
        assert site.upload(*in_chunks(sitting, 1000)) == []
        equals(lambda who=owner: modalities(site, who), with_eeg)
        equals(lambda who=other: modalities(site, who), {})
        assert (len(summaries(site, owner)), summaries(site, other)) == (1, [])
    equals(lambda: [row["participant"] for row in site.tables().get("mood.summary", ())], [site.a])
    assert exported_eeg(site, None) == exported_eeg(site, site.a) == [("r", sitting.start)]
    entries = [e for e in site.items("audit", site=site.id) if e["action"] == "recording.assign"]
    assert [(e["old"]["participant"], e["new"]["participant"], e["reason"]) for e in entries] == [
        (site.b, site.a, "the log book says so"),
        (site.a, site.b, "the log book says so"),
    ]


def test_what_a_shared_kit_sends_without_a_name_waits_for_staff(site):
    site.give(site.a)
    assert site.give(site.b)["shared_with"] == [site.a]
    then = site.ago(2, 9)
    reasons = site.upload(eeg("r", then, seconds=20), *in_chunks(counts("c", then, 120), 60))
    assert ["shared" in reason for reason in reasons] == [True, True]
    site.upload(Diary(time=then, mood=3, participant=site.a))
    equals(lambda: [review["recording"] for review in site.reviews()], ["r"])
    assert exported_eeg(site, None) == []
    for recording in ("r", "r", "c", "c"):
        site.move(recording, site.b)
    equals(lambda: modalities(site, site.b), {site.day(2): {"eeg", "activity"}})
    equals(lambda: exported_eeg(site, site.b), [("r", then)])
    assert modalities(site, site.a) == {site.day(2): {"diary"}}
    assert (site.reviews(), site.dead_letters()) == ([], [])


def test_voiding_a_report_leaves_another_of_the_same_time_and_type(site):
    then, path = site.ago(2, 9), f"participants/{site.a}/reports"
    wrong = {"type": "report.phq9", "time": then.isoformat(), "answers": SELF_HARM}
    voided = site.post(path, **wrong)["id"]
    kept = site.post(path, **wrong | {"answers": [1, 1] + [0] * 7})["id"]
    equals(lambda: (len(site.items(path)), alerted(site)), (2, [site.a]))
    equals(lambda: modalities(site, site.a), {site.day(2): {"phq9"}})
    for _click in range(2):
        site.post(f"{path}/{voided}/void", reason="the wrong person's form")
    assert "was voided" in site.http.post(path, json=wrong).json()["detail"]
    equals(lambda: marker(site, site.a, site.day(2), "phq9.total").get("value"), 2)
    equals(lambda: [row["id"] for row in site.tables(site.a).get("report.phq9", ())], [kept])
    assert [report["id"] for report in site.items(path)] == [kept]
    assert [raised["closed"]["outcome"] for raised in site.alerts()] == ["mistake"]


def test_days_follow_a_change_of_time_zone(site):
    site.give(site.a)
    evening = site.ago(4, 20)
    site.upload(
        Diary(time=evening, mood=3), counts("c", evening, 120), eeg("r", evening, seconds=20)
    )
    sent = {"diary", "activity", "eeg"}
    equals(lambda: modalities(site, site.a), {site.day(4): sent})
    site.call("PATCH", f"sites/{site.id}", time_zone="Asia/Shanghai", reason="set up wrongly")
    local_day = str(evening.astimezone(ZoneInfo("Asia/Shanghai")).date())
    equals(lambda: modalities(site, site.a), {local_day: sent})

    def exported():
        tables = site.tables(site.a)
        return [row["day"] for row in tables.get("report.diary", ())], recorded_minutes(tables)

    equals(exported, ([local_day], {local_day: 120}))


def test_a_report_from_before_consent_is_refused_every_way_in(site):
    """Recipe 7."""
    site.give(site.a)
    path, early = f"participants/{site.a}/reports", site.ago(101)
    answer = site.http.post(path, json={"type": "report.diary", "time": str(early), "mood": 2})
    assert (answer.status_code, "consented" in answer.text) == (422, True)
    assert len(site.upload(Diary(time=early, mood=2))) == 1
    [letter] = site.dead_letters()
    decision = {"participant": site.a, "reason": "it is theirs"}
    answer = site.http.post(f"dead-letters/{letter['id']}/assignment", json=decision)
    assert (answer.status_code, "consented" in answer.text) == (422, True)
    site.post(path, type="report.diary", time=site.ago(100).isoformat(), mood=2)
    equals(lambda: modalities(site, site.a), {site.day(100): {"diary"}})


def test_a_name_that_is_used_again_is_a_second_recording(site):
    """Recipe 8."""
    site.give(site.a)
    starts = [site.ago(days, 9) for days in (3, 2)]
    for start in starts:
        assert site.upload(eeg("rec", start, seconds=20), counts("rec", start, 90)) == []
    days = [site.day(3), site.day(2)]
    equals(lambda: modalities(site, site.a), {day: {"eeg", "activity"} for day in days})
    equals(lambda: exported_eeg(site, site.a), [("rec", start) for start in starts])
    equals(lambda: recorded_minutes(site.tables(site.a)), dict.fromkeys(days, 90))
    assert len(summaries(site, site.a)) == 2
    move = {"participant": site.b, "reason": "which one?"}
    answer = site.http.post(f"devices/{site.kit}/recordings/rec/assignment", json=move)
    assert "several recordings" in answer.json()["detail"]


def test_a_late_report_joins_its_day_and_a_baseline_outlives_a_pause(site):
    """Recipe 13."""
    site.give(site.a)
    diaries = (Diary(time=site.ago(days, 9), mood=5 + days % 3) for days in range(80, 59, -1))
    site.upload(*diaries, eeg("before", site.ago(60, 9)))
    equals(lambda: modalities(site, site.a).get(site.day(60)), {"diary", "eeg"})
    site.upload(Diary(time=site.ago(1, 9), mood=5), eeg("after", site.ago(1, 9)))
    equals(lambda: marker(site, site.a, site.day(1), "diary.mood").get("baseline"), 6)
    equals(lambda: [summary["baseline_recordings"] for summary in summaries(site, site.a)], [0, 1])
    site.upload(Phq9(time=site.ago(60, 10), answers=(1,) * 8 + (0,)))
    equals(lambda: modalities(site, site.a)[site.day(60)], {"diary", "eeg", "phq9"})


def test_a_refused_upload_is_replayed_after_the_bus_has_dropped_it(site):
    """Recipe 13."""
    assert len(site.upload(Diary(time=site.ago(60, 9), mood=4))) == 1
    connections, tag = site.installation.stack.connections, site.tag.encode()
    with sole_runner(connections.database):  # an erasure beside this rewrites the same stream
        dropped = connections.bus.delete("dead-letter", lambda message: tag in message.payload)
    assert dropped >= 1  # a kit that is answered slowly sends it again
    site.give(site.a)
    [letter] = site.dead_letters()
    site.post(f"dead-letters/{letter['id']}/replay")
    equals(lambda: modalities(site, site.a), {site.day(60): {"diary"}})
    assert site.dead_letters() == []
