import io
import re
import runpy
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from moodwave.archive import export, tidy
from moodwave.archive.dictionary import UNSTATED
from moodwave.events import Event, decode, doc, event_types
from moodwave.events.fusion import DailyMarker
from moodwave.events.reports import Diary
from moodwave.ops import adherence
from moodwave.ops.allocation import randomise, unblind
from moodwave.ops.statuses import screen, set_status
from moodwave.storage.results import file_results
from moodwave.streaming import Context
from moodwave.trial.requests import NewScreening, NewStatus
from moodwave.trial.schedule import tally
from tests.gateway.api.world import summary
from tests.support.exports import SmallStudy, ago, early_on

ROOT = Path(__file__).parents[2]


@pytest.fixture
def study(tmp_path):
    return SmallStudy(Context(data_dir=tmp_path / "data"))


def test_people_with_no_data_have_their_row_and_their_days(study):
    screen(study.trial, NewScreening(id="cy", site="site", day=str(ago(3))))
    study.enrol("ann", 4)
    arm = randomise(study.trial, "ann", {"sex": "Female"}).arm
    unblind(study.trial, "ann", "an emergency")
    study.enrol("bob", 5, "control")
    set_status(study.trial, "bob", NewStatus(status="withdrawn", day=str(ago(3)), reason="=moved"))
    study.enrol("di", 30, "music")

    tables = study.tables()
    assert tables.keys() == {"participants", "days", "dictionary"}
    ann, bob, cy, di = ({k: v for k, v in row.items() if v} for row in tables["participants"])
    where, today = {"site": "site", "study": "study"}, str(ago(0))
    assert ann == where | {
        "participant": "ann",
        "arm": arm,
        "status": "randomised",
        "stratum.sex": "female",
        "consented_on": str(ago(4)),
        "randomised_on": today,
        "unblinded_on": today,
        "tasks_due": "4",
        "tasks_done": "0",
    }
    assert (bob["status"], bob["ended_on"], bob["reason"]) == ("withdrawn", str(ago(3)), "'=moved")
    assert (cy["status"], cy["screened_on"], "arm" in cy) == ("screened", str(ago(3)), False)
    assert di["tasks_due"] == "12"
    assert [(row["participant"], row["study_day"], row["day"]) for row in tables["days"]] == [
        (who, str(number + 1), str(ago(began - number)))
        for who, began, length in (("ann", 4, 5), ("bob", 5, 3), ("di", 30, 10))
        for number in range(length)
    ]


def test_a_recording_with_no_task_counts_as_rest_here_as_on_the_pages(tmp_path):
    protocol = "[tasks.eeg]\n[tasks.listening]\nphases = [{name = 'music', seconds = 60}]"
    study = SmallStudy(Context(data_dir=tmp_path / "data"), protocol)
    study.enrol("ann", 1)
    starts = (early_on(ago(1)) + timedelta(hours=hours) for hours in (0, 1))
    of_release_1 = [summary("site", "ann", start) for start in starts]
    study.archive.write(of_release_1)
    file_results(study.context.store, of_release_1)
    person = study.trial.participation("ann")
    on_the_pages = adherence.tasks_of(study.registry, person, datetime.now(UTC))
    assert [due.task for due in on_the_pages if due.done_at] == ["eeg"]
    assert study.tables()["participants"][0]["tasks_done"] == "1"


def test_a_day_has_one_row_with_its_latest_revision(study):
    study.enrol("ann", 3, "music")
    short_night = DailyMarker(value=3.0, partial=True)
    latest = {"diary.mood": 6.0, "emg.rms_uv": -2.5, "sleep.asleep_h": short_night}
    study.archive.write([study.record("ann", ago(3), latest, revision=10, level="low")])
    study.archive.write(
        [
            study.record("ann", ago(3), {"diary.mood": 1.0, "diary.stress": 9.0}, revision=9),
            study.record("ann", ago(1), {"diary.mood": None}, status="too_little_data", level=None),
        ]
    )
    study.report("ann", Diary(time=early_on(ago(3)), mood=6))

    typed = pd.read_parquet(io.BytesIO(study.files("parquet")["days.parquet"]))
    days = pd.read_csv(io.BytesIO(study.files()["days.csv"]))
    assert list(days) == list(typed)
    for table in (days, typed):
        np.testing.assert_equal(table["diary.mood"].to_numpy(), [6, np.nan, np.nan, np.nan])
        assert table["diary.stress"].isna().all()
        assert table["questionnaire.coping"].dtype == float
        assert list(table["has_data"]) == [True, False, False, False]
        assert (list(table["tasks_due"]), list(table["tasks_done"])) == ([1, 1, 1, 0], [1, 0, 0, 0])
        first = table.iloc[0]
        assert (first["revision"], first["level"], first["arm"]) == (10, "low", "music")
        assert (first["emg.rms_uv"], first["partial"]) == (-2.5, "sleep.asleep_h")
    on_the_pages = adherence.tasks_of(
        study.registry, study.trial.participation("ann"), datetime.now(UTC)
    )
    assert tally(on_the_pages) == (days["tasks_done"].sum(), days["tasks_due"].sum())
    assert len(study.tables()["fusion.day"]) == 3
    chosen = study.tables(first_day=ago(2), last_day=ago(1))["days"]
    assert [(row["study_day"], row["status"]) for row in chosen] == [
        ("2", ""),
        ("3", "too_little_data"),
    ]


def test_without_a_protocol_the_days_run_from_consent_until_today(tmp_path):
    study = SmallStudy(Context(data_dir=tmp_path), protocol=None)
    study.enrol("ann", 40)
    study.archive.write([study.record("ann", ago(39), {"questionnaire.psqi": 7.0})])
    days = study.tables()["days"]
    assert [row["study_day"] for row in days] == [str(number) for number in range(1, 42)]
    assert (days[1]["questionnaire.psqi"], days[1]["tasks_due"], days[1]["arm"]) == ("7.0", "", "")


class Sweat(Event, kw_only=True, tag="sweat.level"):
    topic = "sweat"
    peak_mv: Annotated[float, doc("The highest.")] = 1.0
    peaks: int = 2


def test_the_dictionary_describes_every_column_of_every_table(study, monkeypatch):
    monkeypatch.setattr(tidy, "event_types", lambda: (*event_types(), Sweat))
    study.enrol("ann", 1, "music")
    examples = (ROOT / f"schemas/examples/{kind.type_name()}.v1.json" for kind in event_types())
    events = [decode(path.read_bytes()) for path in examples]
    events += [Sweat(id="1", time=early_on(ago(1)))]
    study.archive.write([replace(event, site="site", participant="ann") for event in events])

    tables = study.tables()
    assert len(tables) > 35
    entries = {(row["table"], row["column"]): row for row in tables["dictionary"]}
    assert list(entries) == [key for key in entries if key[1] in tables[key[0]][0]]
    assert entries.keys() == {(name, column) for name, rows in tables.items() for column in rows[0]}
    text = pd.read_csv(io.BytesIO(study.files()["dictionary.csv"]))
    assert list(text) == ["table", "column", "unit", "description"]
    assert text.notna().all(axis=None)
    vague = [
        k for k, e in entries.items() if e["unit"] == UNSTATED or "undescribed" in e["description"]
    ]
    assert vague == [("sweat.level", "peaks")]
    for table, column, unit in (
        ("sweat.level", "peak_mv", "mV"),
        ("ecg.hrv", "rmssd_ms", "ms"),
        ("ecg.hrv", "quality", "0 to 1"),
        ("mood.summary", "quality", "0 to 100"),
        ("days", "diary.mood", "0 to 10"),
        ("days", "questionnaire.coping", "-1 to 25"),
    ):
        assert entries[table, column]["unit"].lstrip("'") == unit


def test_the_example_finds_a_planted_effect(study, tmp_path, monkeypatch, capsys):
    random, records = np.random.default_rng(0), []
    for number in range(16):
        who, arm, usual = f"p-{number}", ("control", "music")[number % 2], random.normal(5)
        study.enrol(who, 20, arm)
        for day in range(10):
            mood = usual + random.normal(0, 0.3) + 1.5 * (arm == "music" and day + 1 >= 8)
            records.append(study.record(who, ago(20 - day), {"diary.mood": mood}))
    study.archive.write(records[3:])
    export(study.archive, tmp_path / "tables", "csv")
    monkeypatch.setattr(sys, "argv", ["arm_effect.py", str(tmp_path / "tables/days.csv")])
    runpy.run_path(ROOT / "examples/arm_effect.py")
    estimate, low, high = map(float, re.findall(r"\d\.\d\d", capsys.readouterr().out))
    standard_error = 0.3 * np.sqrt(2 / 8 * (1 / 7 + 1 / 3))
    assert estimate == pytest.approx(1.5, abs=3 * standard_error)
    assert [estimate - low, high - estimate] == pytest.approx([1.96 * standard_error] * 2, rel=0.2)
