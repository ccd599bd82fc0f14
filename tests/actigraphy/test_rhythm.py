from datetime import UTC, datetime

import numpy as np
import pytest

from moodwave import MoodwaveError
from moodwave.actigraphy import measure_rhythm, person_features
from moodwave.simulation.activity import simulate_counts

START = datetime(2026, 3, 2, tzinfo=UTC)
CLOCK = np.arange(7 * 1440)
HOUR = CLOCK // 60 % 24
REGULAR = np.select([(HOUR >= 22) | (HOUR < 3), (HOUR >= 9) & (HOUR < 19)], [10.0, 990.0], 300.0)


def test_a_regular_week():
    rhythm = measure_rhythm(REGULAR, CLOCK)
    assert (rhythm.interdaily_stability, rhythm.relative_amplitude) == (1, 0.98)
    assert (rhythm.l5_cpm, rhythm.l5_start_h) == (10, 22)
    assert (rhythm.m10_cpm, rhythm.m10_start_h) == (990, 9)


def test_unbroken_days_give_the_textbook_figures():
    counts = simulate_counts(START, CLOCK.size).astype(float)
    hourly = counts.reshape(-1, 60).mean(axis=1)
    spread, n = ((hourly - hourly.mean()) ** 2).sum(), hourly.size
    profile = ((hourly.reshape(7, 24).mean(axis=0) - hourly.mean()) ** 2).sum()
    steps = (np.diff(hourly) ** 2).sum()
    rhythm = measure_rhythm(counts, CLOCK)
    assert rhythm.interdaily_stability == pytest.approx(n * profile / 24 / spread, abs=1e-4)
    assert rhythm.intradaily_variability == pytest.approx(n * steps / (n - 1) / spread, abs=1e-4)


def test_unworn_time_is_not_rest():
    counts = REGULAR.copy()
    counts[2000:4500] = np.nan
    rhythm = measure_rhythm(counts, CLOCK)
    assert (rhythm.interdaily_stability, rhythm.l5_cpm, rhythm.m10_cpm) == (1, 10, 990)


def test_a_sensor_taken_off_every_night_gives_no_l5():
    rhythm = measure_rhythm(np.where(HOUR < 7, np.nan, REGULAR), CLOCK)
    assert rhythm.l5_cpm is None
    assert "20 hours" in rhythm.reasons["l5_cpm"]


@pytest.mark.parametrize("counts", [np.empty(0), np.full(5000, np.nan), np.full(5000, 7.0)])
def test_undefined_figures_have_reasons(counts):
    rhythm = measure_rhythm(counts, CLOCK[: counts.size])
    assert rhythm.interdaily_stability is rhythm.intradaily_variability is None
    assert {"interdaily_stability", "intradaily_variability"} <= set(rhythm.reasons)


def test_features_do_not_depend_on_the_epoch_or_on_days_in_a_drawer():
    counts = simulate_counts(START, CLOCK.size)
    counts[-1] = 5
    features = person_features(counts, 60, START)
    assert None not in features.values()
    assert person_features(np.repeat(counts / 4, 4), 15, START) == pytest.approx(features)
    assert person_features(np.pad(counts, (0, 5000)), 60, START) == pytest.approx(
        features, rel=0.01
    )


@pytest.mark.filterwarnings("error")
def test_a_short_recording_has_the_same_features_with_some_unknown():
    short = person_features(np.full(90, 50.0), 60, START)
    assert list(short) == list(person_features(REGULAR, 60, START))
    assert (short["zero_share"], short["sleep_regularity"]) == (0, None)


def test_an_unworn_recording_has_no_features():
    with pytest.raises(MoodwaveError, match="worn"):
        person_features(np.zeros(3000), 60, START)
