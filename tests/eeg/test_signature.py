from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from moodwave.eeg.montage import MONTAGES
from moodwave.eeg.signature import EDGES_HZ, lead_pairs, leads_of, signature

CHANNELS = ("Cz", "F3", "F4")


@pytest.fixture
def epochs():
    return np.random.default_rng(0).normal(0, 10, (6, 3, 1024)).astype(np.float32)


def test_it_is_scipys_cross_spectral_density_averaged_in_bands(epochs):
    first, second = lead_pairs(3)
    hz, density = signal.csd(
        epochs[:, first], epochs[:, second], 256, ("tukey", 0.25), 1024, detrend=False
    )
    bands = [(low <= hz) & (hz < high) for low, high in pairwise(EDGES_HZ)]
    expected = np.stack([density.real[..., band].mean(axis=-1) for band in bands], axis=-1)
    np.testing.assert_allclose(signature(epochs, 256, CHANNELS), expected, atol=1e-4)


@pytest.mark.parametrize("rate_hz", [100, 128, 250, 260, 499.7, 512, 2048])
def test_a_tone_has_the_same_band_and_power_at_every_rate(rate_hz):
    time_s = np.arange(4 * round(rate_hz)) / rate_hz
    [density] = signature(10 * np.sin(2 * np.pi * 10.4 * time_s)[None], rate_hz, ["Cz"])
    assert EDGES_HZ[density.argmax()] == 10
    assert density @ np.diff(EDGES_HZ) == pytest.approx(50, rel=0.01)


def test_channel_order_spelling_and_batching_change_nothing(epochs):
    before = epochs.copy()
    together = signature(epochs, 256, CHANNELS)
    alone = signature(epochs[4, ::-1], 256, ("EEG F4-LE", "f3.", "CZ"))
    np.testing.assert_array_equal(together[4], alone)
    np.testing.assert_array_equal(epochs, before)


def test_a_dense_cap_gives_no_more_than_three_leads(epochs):
    cap = MONTAGES["10-10"]
    assert leads_of(cap).names == CHANNELS
    assert signature(np.zeros((len(cap), 1024)), 256, cap).shape == (6, 25)


def test_an_electrode_against_two_ears_counts_once():
    assert leads_of(MONTAGES["optimi"]).names == ("Fp1", "Fp2", "Fpz")
