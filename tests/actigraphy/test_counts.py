import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from moodwave.actigraphy import tally
from moodwave.actigraphy.acceleration import CountStream


def swaying(rate_hz, seconds=20, hz=0.75, size_g=0.2):
    wave_g = size_g * np.sin(2 * np.pi * hz * np.arange(round(seconds * rate_hz)) / rate_hz)
    return np.stack([wave_g, wave_g, wave_g + 1])


def total(samples_g, rate_hz):
    return CountStream(rate_hz).push(samples_g).sum()


def test_gravity_noise_and_vibration_are_not_movement():
    still_g = swaying(100, size_g=0) + np.random.default_rng(0).normal(0, 0.01, (3, 2000))
    assert total(still_g, 100) == 0
    assert total(swaying(100, hz=29.25), 100) == 0


def test_a_sway_in_the_pass_band_counts_one_for_each_sixtieth_of_a_g_ten_times_a_second():
    mean_g = 0.5 * 2 / np.pi
    assert total(swaying(30, size_g=0.5), 30) == pytest.approx(200 * mean_g / 0.01664, rel=0.1)


@pytest.mark.parametrize("rate_hz", [12.5, 25, 52, 100, 256])
def test_the_sampling_rate_hardly_matters(rate_hz):
    counts = CountStream(rate_hz).push(swaying(rate_hz))[:19]
    assert counts.sum() == pytest.approx(CountStream(30).push(swaying(30))[:19].sum(), rel=0.03)


@given(st.sampled_from([12.5, 30, 85.7]), st.lists(st.integers(0, 250), max_size=8))
def test_cutting_acceleration_anywhere_gives_the_same_counts(rate_hz, cuts):
    samples_g, stream = swaying(rate_hz), CountStream(rate_hz)
    pieces = [stream.push(piece) for piece in np.split(samples_g, sorted(cuts), axis=1)]
    np.testing.assert_array_equal(np.concatenate(pieces), CountStream(rate_hz).push(samples_g))


@given(
    st.sampled_from([1, 7, 10, 45, 60, 120]),
    st.lists(st.tuples(st.integers(0, 59), st.integers(0, 60)), max_size=6),
)
def test_epochs_count_once_however_they_are_repeated(epoch_s, repeats):
    counts, gathered = np.full(60, 2.0 * epoch_s), tally.empty_tally(epoch_s)
    for first, end in [*repeats, (0, 60)]:
        tally.add_epochs(gathered, counts[first:end], first * epoch_s, epoch_s)
    np.testing.assert_array_equal(tally.counts_per_minute(tally.totals(gathered)), 120)
