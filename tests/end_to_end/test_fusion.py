import csv
import json
from copy import deepcopy
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from moodwave.assessment import fuse
from moodwave.events.fusion import Alert, DailyRecord
from moodwave.events.reports import Cortisol, Questionnaire
from moodwave.formats import open_recording, upload_events
from moodwave.streaming import InProcess
from moodwave.trial.entities import Site, Study
from tests.support.stacks import enrol, watch

ROME = ZoneInfo("Europe/Rome")


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def value(record, name):
    return record.markers[name].value if name in record.markers else None


def offline(uploads):
    run = InProcess(["cardiac", "activity"])
    run.context.registry.put_study(Study(id="study"))
    run.context.registry.put_site(Site(id="site", study="study", time_zone=ROME.key))
    for upload in uploads:
        upload.site, upload.device, upload.participant = "site", "band", "p-001"
    return fuse(uploads + run.send(uploads), ROME)


@pytest.mark.slow
def test_an_mmash_participant_replays_to_a_record(stack, data):
    folder, who = data / "mmash/user_1", enrol(stack, time_zone=ROME.key)
    evening = datetime.combine(datetime.now(ROME).date() - timedelta(3), time(22), ROME)
    morning = evening + timedelta(hours=9)
    [scores], (bedtime, waking) = rows(folder / "questionnaire.csv"), rows(folder / "saliva.csv")
    uploads = [
        Questionnaire(time=morning, instrument="psqi", score=float(scores["Pittsburgh"])),
        *(
            Cortisol(time=when, sample=sample, value=float(row["Cortisol NORM"]), unit="ug/100ug")
            for when, sample, row in ((evening, "evening", bedtime), (morning, "waking", waking))
        ),
    ]
    for name, kind in (("RR.csv.gz", "rr"), ("Actigraph.csv.gz", "activity")):
        stream = open_recording(folder / name).stream(kind)
        start = datetime.combine(evening.date(), stream.time_of_day, ROME)
        uploads += upload_events(stream, recording=kind, start=start, chunk_s=3600)

    expected = offline(deepcopy(uploads))[-1]
    with watch(stack, who.site) as seen, who.link() as link:
        link.upload(uploads)
        record = seen.wait(DailyRecord, lambda day: day.markers == expected.markers)[-1]
    assert link.refusals == []
    assert record.present == ("activity", "cortisol", "heart", "questionnaire")
    assert (record.missing, record.status, record.closed) == (("eeg", "diary"), "calibrating", True)
    assert record.day == morning.date()
    assert value(record, "questionnaire.psqi") == 5
    assert value(record, "cortisol.waking_per_protein") == pytest.approx(0.077939)
    assert value(record, "heart.night_hr_bpm") < value(record, "heart.hr_bpm")
    # The study's own scoring has this person sleeping 340 minutes and getting up at 07:30.
    assert value(record, "sleep.asleep_h") == pytest.approx(340 / 60, abs=0.25)
    assert time(7, 15) < record.sleep.end.astimezone(ROME).time() < time(7, 45)


def test_an_eegmat_recording_replays_to_a_record_with_its_heart_rate(stack, data):
    recording, who = open_recording(data / "eegmat/s00_task.edf"), enrol(stack)
    start = datetime.combine(datetime.now(UTC).date() - timedelta(2), time(19, 4, 30), UTC)
    with watch(stack, who.site) as seen, who.link() as link:
        for kind in ("ecg", "eeg"):
            stream = recording.stream(kind)
            link.upload(upload_events(stream, recording=kind, start=start, chunk_s=10))
        record = seen.wait(DailyRecord, lambda day: value(day, "eeg.hr_bpm"))[-1]
    [listed] = record.recordings
    assert (record.day, record.present, listed.used) == (start.date(), ("eeg", "heart"), True)
    assert listed.hr_bpm == pytest.approx(value(record, "heart.hr_bpm"), abs=5)
    assert 0 < value(record, "eeg.c0") < 1


def test_item_9_sent_as_json_alerts_staff_and_never_the_device(stack):
    who, heard = enrol(stack), []
    report = {"type": "report.phq9", "time": datetime.now(UTC).isoformat(), "answers": [1] * 9}
    with (
        watch(stack, who.site) as seen,
        who.link(on_downlink=lambda *message: heard.append(message)) as link,
    ):
        link.send("report", json.dumps(report).encode())
        [alert] = seen.wait(Alert)
        record = seen.wait(DailyRecord)[0]
    assert (alert.kind, alert.participant) == ("self_harm", who.participant)
    assert (record.level, value(record, "phq9.total"), heard) == ("high", 9, [])
