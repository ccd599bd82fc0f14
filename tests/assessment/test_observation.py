from datetime import timedelta

import pytest

from moodwave.assessment import fuse
from moodwave.events.reports import Cortisol, Questionnaire, SpeechScore, TherapistRating
from tests.support.fusion import (
    WHOSE,
    ZONE,
    activity,
    at,
    day,
    diary,
    phq9,
    recording,
    window,
    windows,
)


def record_of(events, index=1):
    return {record.day: record for record in fuse(events, ZONE)}[day(index)]


def test_a_record_uses_what_is_there_and_names_what_is_missing():
    record = record_of([diary(1, mood=6)])
    assert (record.present, record.missing) == (("diary",), ("eeg", "heart", "activity"))
    assert record.markers["diary.mood"].value == 6
    assert (record.status, record.level, record.confidence) == ("calibrating", None, None)


@pytest.mark.parametrize("index", [1, 19, 229], ids=["24 hours", "23 hours", "25 hours"])
def test_a_day_runs_between_the_sites_midnights(index):
    hours = {-0.01: 1, 0: 4, 23.99: 6, 24: 10}
    events = [diary(index, hour, mood=mood) for hour, mood in hours.items()]
    records = fuse(events, ZONE)
    assert [record.markers["diary.mood"].value for record in records] == [1, 5, 10]
    assert records[1].time == at(index)


def test_night_hrv_comes_from_the_sleep_period_on_both_sides_of_midnight():
    asleep = [*windows(0, 23, 4, 70.0, 50.0), *windows(1, 3, 3, 60.0, 52.0)]
    awake = [*windows(0, 21, 12, 20.0), *windows(1, 9, 12, 25.0)]
    markers = record_of([*asleep, *awake, activity(0), activity(1)]).markers
    assert markers["heart.night_rmssd_ms"].value == 70
    assert markers["heart.night_hr_bpm"].value == 50
    assert markers["heart.rest_rmssd_ms"].value == 25


def test_the_start_of_the_next_night_is_not_waking_rest():
    events = [*windows(1, 9, 2, 25.0), *windows(1, 23, 12, 70.0), activity(1), activity(2)]
    assert record_of(events).markers["heart.rest_rmssd_ms"].value == 25


def test_hrv_during_movement_is_discounted():
    events = [*windows(1, 9, 3, 45.0), *windows(1, 12, 24, 12.0), activity(1, moving=[(12, 14)])]
    markers = record_of(events).markers
    assert (markers["heart.rmssd_ms"].value, markers["heart.rest_rmssd_ms"].value) == (12, 45)


@pytest.mark.parametrize("unknown", [[], [activity(1, minute_counts=(None,) * 1440, asleep=None)]])
def test_unknown_movement_is_not_rest(unknown):
    markers = record_of([*windows(1, 3, 24), *unknown]).markers
    assert markers["heart.rmssd_ms"].value == 40
    for name in ("heart.rest_rmssd_ms", "heart.night_rmssd_ms"):
        assert markers[name].value is None
        assert markers[name].reason


@pytest.mark.parametrize("fault", [{"quality": 0.4}, {"ectopic_intervals": 100}])
def test_poor_windows_count_for_nothing_and_one_with_dropouts_still_counts(fault):
    events = [window(1, 9, 40.0, quality=0.7), *windows(1, 10, 5, 300.0, **fault)]
    assert record_of(events).markers["heart.rmssd_ms"].value == 40


def test_the_latest_version_of_a_window_and_of_an_activity_day_stands():
    cut_short = window(1, 9, 10.0, provisional=True, end=at(1, 9) + timedelta(minutes=2))
    events = [window(1, 9, 50.0), cut_short, activity(1, 400, revision=9), activity(1, 100)]
    for order in (events, events[::-1]):
        markers = record_of(order).markers
        assert markers["heart.rmssd_ms"].value == 50
        assert markers["activity.mean_counts"].value == 400


def test_each_recording_has_the_heart_rate_of_its_own_half_minutes():
    rates = (70.0, 72.0, 74.0) + (120.0,) * 7
    record = record_of([recording(1, 8), recording(1, 19), window(1, 19, hr_by_30s_bpm=rates)])
    assert [(listed.hr_bpm, listed.reason) for listed in record.recordings] == [
        (None, "no heart rate at the time"),
        (72, None),
    ]
    assert record.markers["eeg.hr_bpm"].value == 72
    assert record.markers["eeg.beta_alpha"].reason == "no beta"


@pytest.mark.parametrize(
    ("fault", "reason"),
    [({"mismatch": True}, "not like"), ({"good_epochs": 3}, "too little good signal")],
)
def test_a_doubtful_recording_is_listed_and_not_used(fault, reason):
    record = record_of([recording(1, **fault)])
    assert "eeg" in record.present
    assert not record.recordings[0].used
    assert record.markers["eeg.c0"].value is None
    assert reason in record.markers["eeg.c0"].reason


def test_every_kind_of_report_gives_a_marker():
    about = WHOSE | {"time": at(1, 8)}
    events = [
        phq9(1, (1,) * 8 + (0,)),
        TherapistRating(**about, severity=3),
        SpeechScore(**about, score=0.4),
        Questionnaire(**about, instrument="psqi", score=5),
        Cortisol(**about, sample="waking", value=0.5, unit="ug/dL"),
        Cortisol(**about, sample="daytime", value=5, unit="ng/mL"),
        Cortisol(**about, sample="evening", value=0.03, unit="ug/100ug"),
        recording(1, probabilities={"Very happy": 0.75, "sad": 0.25}),
    ]
    values = {name: marker.value for name, marker in record_of(events).markers.items()}
    expected = {
        "phq9.total": 8,
        "phq9.item9": 0,
        "therapist.severity": 3,
        "speech.score": 0.4,
        "questionnaire.psqi": 5,
        "cortisol.waking_nmol_l": 13.795,
        "cortisol.daytime_nmol_l": 13.795,
        "cortisol.evening_per_protein": 0.03,
        "label.very_happy": 0.75,
    }
    assert values.items() >= expected.items()
