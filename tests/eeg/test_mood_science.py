import numpy as np
import pytest
from scipy.linalg import expm
from scipy.signal import lfilter

from moodwave.eeg import fuzzy
from moodwave.eeg.channel_ranking import alpha_shares, rank_pairs
from moodwave.eeg.covariance import band_covariances, log_covariances
from moodwave.eeg.features import measure
from moodwave.eeg.mood_change import change_between
from moodwave.eeg.mood_features import SET_NAMES, feature_names, feature_rows
from moodwave.errors import MoodwaveError


def tone(hz, rate_hz=256):
    return np.sqrt(2) * np.sin(2 * np.pi * hz * np.arange(4 * rate_hz) / rate_hz)


@pytest.mark.parametrize("likeness", [0, 0.3, 0.6])
def test_two_standard_errors_rarely_pass_chance_off_as_change(likeness):
    noise = lfilter([1], [1, -likeness], np.random.default_rng(0).normal(size=(600, 2, 60)))
    changes = [change_between(*pair) for pair in noise[..., 20:]]
    assert 0.01 < np.mean([abs(c.change) > 2 * c.standard_error for c in changes]) < 0.08


def test_a_change_needs_four_known_epochs_a_side():
    assert change_between([1, 2, 3, np.nan], [1, 2, 3, 4]) is None
    assert change_between([1, 2, 3, 4, np.nan], [2, 3, 4, 5]).change == 1


@pytest.mark.parametrize("rate_hz", [128, 250, 512])
def test_a_shared_rhythm_gives_its_covariance_in_its_band(rate_hz):
    gains = np.array([3.0, -2.0])
    [found] = band_covariances(
        np.outer(gains, tone(10, rate_hz))[None], np.ones((1, 2), bool), rate_hz
    )
    np.testing.assert_allclose(found[2], np.outer(gains, gains), rtol=0.01)
    assert np.abs(np.delete(found, 2, axis=0)).max() < 0.01


def test_the_logarithm_is_undone_by_scipy_and_leaves_out_an_unusable_channel():
    epochs = np.random.default_rng(0).normal(size=(1, 3, 1024))
    covariances = band_covariances(epochs, np.array([[True, False, True]]), 256)[0, 0]
    rest = covariances[::2, ::2].astype(float)
    a, _, b, _, _, d = found = log_covariances(covariances)
    np.testing.assert_allclose(expm([[a, b], [b, d]]), rest + 0.01 * np.trace(rest) * np.eye(2))
    assert np.flatnonzero(np.isnan(found)).tolist() == [1, 3, 4]


def test_every_feature_has_a_name_and_ignores_the_order_of_the_rows():
    epochs, usable = np.random.default_rng(0).normal(size=(2, 3, 1024)), np.ones((2, 3), bool)

    def features(given, rows):
        described = measure(given, 256), band_covariances(given, usable, 256)
        return feature_rows(*described, rows, ("F3", "F4"), SET_NAMES)

    assert features(epochs, [0, 2]).shape == (2, len(set(feature_names(("F3", "F4"), SET_NAMES))))
    np.testing.assert_allclose(features(epochs, [0, 2]), features(epochs[:, ::-1], [2, 0]), 1e-4)


def test_the_fuzzy_indices_match_their_closed_forms():
    crisp, uniform = np.eye(2)[[0, 0, 1, 1]], np.full((4, 3), 1 / 3)
    for index in (fuzzy.fuzziness_index, fuzzy.partition_entropy):
        assert (index(crisp), index(uniform)) == pytest.approx((0, 1))
    points = np.array([[-1.0], [1], [9], [11]])
    assert fuzzy.xie_beni(points, np.array([[0.0], [10]]), crisp) == pytest.approx(0.01)
    assert fuzzy.xie_beni(points, np.zeros((2, 1)), crisp) is None


def test_fuzzy_c_means_finds_separate_clouds():
    centres = np.array([[0, 0], [5, 5], [10, 0]])
    points = np.repeat(centres, 50, axis=0) + np.random.default_rng(0).normal(0, 0.3, (150, 2))
    found = fuzzy.fuzzy_c_means(points, 3)
    np.testing.assert_allclose(sorted(found.centres.tolist()), centres, atol=0.15)
    np.testing.assert_allclose(found.memberships.sum(axis=1), 1)
    with pytest.raises(MoodwaveError, match="1 distinct points"):
        fuzzy.fuzzy_c_means(np.ones((9, 2)), 2)


def test_a_pair_ranks_by_the_people_in_whom_it_keeps_its_sign():
    def epoch(*alpha_shares):
        return [np.sqrt(share) * tone(10) + np.sqrt(1 - share) * tone(20) for share in alpha_shares]

    epochs = np.array([epoch(0.6, 0.4, 0.2, 0.6), epoch(0.4, 0.6, 0.2, 0.6)] * 3)
    epochs[:, 3] *= 10  # a gain is no asymmetry
    people, labels = np.repeat(["a", "b", "c"], 2), np.tile(["happy", "fear"], 3)
    shares = alpha_shares(measure(epochs, 256))
    steady, flipping = rank_pairs(shares, ("F3", "F4", "T5", "T6"), people, labels)
    assert (steady.left, steady.right, steady.avr_rank, steady.aar_rank) == ("P7", "P8", 3, 3)
    assert (steady.avr, steady.aar) == pytest.approx((-0.5, -0.5), abs=1e-3)
    assert (flipping.avr_rank, flipping.label_effect) == (0, pytest.approx(1))
