import numpy as np
import pytest

import moodwave.eeg
from moodwave.eeg import (
    MONTAGES,
    Lead,
    average_reference,
    find_channels,
    normalise,
    parse_label,
    surface_laplacian,
)
from moodwave.eeg.montage import POSITIONS, is_electrode, symmetric_pairs
from moodwave.errors import MoodwaveError


def test_every_public_name_loads():
    assert all(getattr(moodwave.eeg, name) is not None for name in moodwave.eeg.__all__)
    assert not hasattr(moodwave.eeg, "np")


@pytest.mark.parametrize(
    ("label", "lead"),
    [
        ("EEG Fp1-LE", Lead("Fp1", "LE")),
        ("FP1", Lead("Fp1")),
        ("Fp1.", Lead("Fp1")),
        (" Cz.. ", Lead("Cz")),
        ("EEG T3-REF", Lead("T7", "REF")),
        ("FP0-A1", Lead("Fpz", "A1")),
        ("f4–f3", Lead("F4", "F3")),
        ("EXG Channel 0", Lead("EXG Channel 0")),
        ("EEG", Lead("EEG")),
    ],
)
def test_labels_are_read_as_devices_write_them(label, lead):
    assert parse_label(label) == lead


def test_channels_are_found_under_any_spelling():
    assert find_channels(["cz", "T7"], ["EEG T3-LE", "EEG Cz-LE"]) == [1, 0]
    assert find_channels(["fp1-a2", "Fp1", "FP1-FP2"], MONTAGES["optimi"]) == [3, 0, 5]
    with pytest.raises(MoodwaveError, match="no channel 'F4'; there are Cz-M1, F4-F3"):
        find_channels(["F4"], MONTAGES["peng"])


def test_pairs_are_left_then_right_and_share_a_reference():
    assert symmetric_pairs(["Fp2-A2", "Fp1-A1", "Fp2-A1"]) == [(1, 2)]
    assert symmetric_pairs(["F3-M1", "F4-M2"]) == [(0, 1)]
    assert symmetric_pairs(["F3-Cz", "F4-Cz"]) == [(0, 1)]
    assert symmetric_pairs(MONTAGES["peng"]) == []
    assert len(symmetric_pairs(MONTAGES["10-20"])) == 8
    assert all(is_electrode(label) for montage in MONTAGES.values() for label in montage)


def test_positions_agree_with_mne():
    import mne

    known = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    names = [name for name in POSITIONS if name in known]
    x, y, z = np.array([known[name] for name in names]).T
    from_vertex = np.degrees(np.arctan2(np.hypot(x, y), z)) * 72 / 92
    bearing = np.arctan2(x, y)
    theirs = from_vertex[:, None] * np.c_[np.sin(bearing), np.cos(bearing)]
    assert len(names) > 60
    assert np.linalg.norm(theirs - [POSITIONS[name] for name in names], axis=1).max() < 9


def test_the_laplacian_subtracts_the_mean_of_the_neighbours():
    channels = MONTAGES["10-20"]
    weights = surface_laplacian(np.eye(19), channels)
    at_cz = {name: value for name, value in zip(channels, weights[9], strict=True) if value}
    assert at_cz == {"Cz": 1, "Fz": -0.25, "C3": -0.25, "C4": -0.25, "Pz": -0.25}
    assert np.allclose(weights.sum(axis=1), 0, atol=1e-6)
    with pytest.raises(MoodwaveError, match="'ECG' is not"):
        surface_laplacian(np.eye(3), ["Cz", "Fz", "ECG"])
    with pytest.raises(MoodwaveError, match="three or more"):
        surface_laplacian(np.eye(2), ["Cz", "Fz"])


def test_average_reference_and_normalisation():
    samples = np.array([[1.0, 3.0], [3.0, 3.0]])
    assert average_reference(samples).tolist() == [[-1, 0], [1, 0]]
    assert normalise(samples).tolist() == [[-1, 1], [0, 0]]
    with pytest.raises(MoodwaveError, match="two channels"):
        average_reference(samples[:1])
