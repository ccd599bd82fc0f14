from datetime import UTC, datetime

import numpy as np
import pytest

from moodwave.actigraphy import non_wear
from moodwave.actigraphy.night import worn_sleeps
from moodwave.simulation.activity import simulate_counts
from moodwave.simulation.cardiac import simulate_rr

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)


def test_intervals_have_the_rate_and_variability_asked_for():
    rr_ms = simulate_rr(3600, hr_bpm=72, rmssd_ms=25, seed=3)
    assert 60_000 / rr_ms.mean() == pytest.approx(72, abs=0.1)
    assert np.diff(rr_ms).std() == pytest.approx(25, rel=0.01)
    np.testing.assert_array_equal(rr_ms, simulate_rr(3600, hr_bpm=72, rmssd_ms=25, seed=3))


def test_movement_speeds_the_heart_and_steadies_it():
    resting, moving = simulate_rr(300), simulate_rr(300, counts=np.full(5, 2000))
    assert moving.mean() < 0.8 * resting.mean()
    assert np.diff(moving).std() < 0.6 * np.diff(resting).std()


def test_each_night_follows_its_own_traits():
    counts = simulate_counts(NOON, 2880, bedtime_h=[23, 25], sleep_h=[8, 5], restlessness=[0, 1])
    assert not non_wear(counts).any()
    sound, poor = worn_sleeps(counts, non_wear(counts), 0, "cole-kripke")
    assert (sound.duration_min, poor.duration_min) == pytest.approx((480, 300), abs=15)
    assert poor.onset.timestamp() / 3600 == pytest.approx(37, abs=0.25)
    assert poor.efficiency_percent < sound.efficiency_percent - 3
