import numpy as np
import pytest

from moodwave.eeg import analyse
from moodwave.errors import MoodwaveError
from moodwave.simulation.eeg import SimulatedEeg


def analysed(person="p-001", seed=0, **mood):
    sensor = SimulatedEeg(person, seed=seed)
    return analyse(sensor.read(60 * 256, **mood), 256, sensor.channels)


def test_the_signal_is_the_same_however_it_is_read():
    sensor = SimulatedEeg(rate_hz=173.61)
    pieces = [sensor.read(count) for count in (0, 1, 173, 500, 26)]
    assert np.array_equal(np.hstack(pieces), SimulatedEeg(rate_hz=173.61).read(700))


@pytest.mark.parametrize(
    ("mood", "marker"), [("valence", "alpha_asymmetry"), ("arousal", "beta_alpha")]
)
def test_moods_move_their_markers(mood, marker):
    low, middle, high = (
        np.mean([getattr(markers, marker) for markers in analysed(**{mood: level}).markers])
        for level in (-0.5, 0, 0.5)
    )
    assert low < middle < high


def test_sittings_of_one_person_are_nearer_than_other_people():
    first, again, *others = (
        np.nanmean(np.log(analysed(person, seed).measures.peng), axis=0)
        for person, seed in [("p-001", 0), ("p-001", 1), ("p-002", 0), ("p-003", 0)]
    )
    assert np.linalg.norm(again - first) < min(np.linalg.norm(other - first) for other in others)


def test_an_unknown_fit_is_refused():
    with pytest.raises(MoodwaveError, match="off_head"):
        SimulatedEeg().read(1, fit="loose")
