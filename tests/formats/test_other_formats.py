"""BrainVision, XDF and WFDB, and files that unpack to too much."""

import gzip
import zipfile

import numpy as np
import pytest

from moodwave.errors import MoodwaveError
from moodwave.formats import open_recording
from tests.formats.exports import LOCAL, START, VHDR, noise, table, xdf

X = noise(3, 1000, digits=0)


@pytest.mark.parametrize(
    ("settings", "content"),
    [
        ("BinaryFormat=INT_16", X.T.astype("<i2").tobytes()),
        ("BinaryFormat=IEEE_FLOAT_32\nDataOrientation=VECTORIZED", X.astype("<f4").tobytes()),
        ("DataFormat=ASCII\nSkipLines=1", table("Fp1 Fp2 ECG", columns=X, separator=" ")),
    ],
    ids=["multiplexed", "vectorised", "text"],
)
def test_brainvision_with_a_pause_after_being_renamed(save, settings, content):
    save(content, "new.eeg")
    segments = ("1,1,0,20240314235958000000", "501,1,0,20240315000001000000")
    save("".join(f"Mk=New Segment,,{segment}\n" for segment in segments), "new.vmrk")
    recording = open_recording(save(VHDR + settings, "new.vhdr"))
    eeg, ecg = recording.streams
    assert (eeg.channels, eeg.start, eeg.gaps) == (("Fp1", "Fp2"), LOCAL, [(500, 750)])
    np.testing.assert_allclose(eeg.read(3), X[:2, 500:] / 2)
    np.testing.assert_allclose(ecg.read(0, 2)[0], X[2, :500] / 100, rtol=1e-6)


def test_brainvision_without_its_samples_is_refused(save):
    with pytest.raises(MoodwaveError, match=r"'old\.eeg' is not beside it"):
        open_recording(save(VHDR))


def test_xdf_agrees_with_pyxdf_and_marks_a_gap(save):
    import pyxdf

    path = save(xdf(X / 1000, 5000 + np.r_[:600, 856:1256] / 256, unit="millivolts"), "a.xdf")
    recording = open_recording(path)
    stream = recording.stream("eeg")
    assert (stream.channels, stream.start, stream.gaps) == (("TP9", "AF7"), START, [(600, 856)])
    assert set(recording.ignored) == {"Markers", "Right AUX"}
    theirs = pyxdf.load_xdf(path)[0][0]["time_series"].T[:2] * 1000
    np.testing.assert_allclose(
        np.hstack([block.samples for block in stream.blocks()]), theirs, 1e-6
    )


def test_truncated_xdf_gives_its_whole_samples(save):
    recording = open_recording(save(xdf(X, np.arange(1000) / 256)[:-5]))
    assert recording.streams[0].sample_count == 999
    assert "truncated" in recording.warnings[0]


def test_gzipped_and_truncated_wfdb_gives_its_whole_samples(save):
    save(gzip.compress(X[:2].T.astype("<i2").tobytes()[:-6]), "a.dat.gz")
    header = "a 2 360 1000 23:59:58 14/03/2024\na.dat 16 0.1/uV 16 0 0 0 0 II\n"
    recording = open_recording(save(f"{header}a.dat 16 1/mmHg 16 0 0 0 0 ABP\n", "a.hea"))
    stream = recording.stream("ecg")
    np.testing.assert_allclose(stream.read(), X[:1, :998] / 100, rtol=1e-6)
    assert (stream.start, recording.ignored) == (LOCAL, ("ABP",))
    assert "truncated" in recording.warnings[0]


def test_compression_bombs_are_refused(save, tmp_path):
    with pytest.raises(MoodwaveError, match="compression bomb"):
        open_recording(save(gzip.compress(b"0\n" * 2**21) * 1000))
    with zipfile.ZipFile(tmp_path / "book", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(40 * 2**20))
    with pytest.raises(MoodwaveError, match="compression bomb"):
        open_recording(tmp_path / "book")


def test_an_endless_line_is_refused(save):
    with pytest.raises(MoodwaveError, match="a line is longer"):
        open_recording(save(b"1," * 2**20))
