import gzip
from datetime import UTC, datetime, timedelta, timezone

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from moodwave.errors import MoodwaveError
from moodwave.formats import open_recording, write_edf
from tests.formats.exports import LOCAL, noise

X = noise(2, 1024)


@pytest.fixture
def edf(tmp_path):
    """Four records of one second."""
    write_edf(tmp_path / "a.edf", X, ["EEG Fp1-LE", "T3"], 256, start=LOCAL)
    return (tmp_path / "a.edf").read_bytes()


@given(
    rate_hz=st.sampled_from([100, 128, 130.1625, 173.61, 250, 256, 260, 512, 2048]),
    count=st.integers(1, 5000),
    offset_uv=st.sampled_from([0, -180_000]),
    pieces=st.integers(1, 5),
)
def test_any_rate_and_length_come_back(tmp_path_factory, rate_hz, count, offset_uv, pieces):
    path, x = tmp_path_factory.mktemp("edf") / "a.edf", noise(2, count) + offset_uv
    write_edf(path, np.array_split(x, pieces, axis=1), ["F3", "F4"], rate_hz)
    stream = open_recording(path).stream("eeg")
    assert (stream.rate_hz, stream.start) == (rate_hz, None)
    np.testing.assert_allclose(stream.read(), x, atol=0.03)


@pytest.mark.parametrize(("rate_hz", "count"), [(250, 7499), (512, 135_717), (256, 15_360)])
def test_another_reader_finds_the_same_samples(tmp_path, rate_hz, count):
    x = noise(1, count)
    write_edf(tmp_path / "a.edf", x, ["Cz"], rate_hz)
    (signal,) = edfio.read_edf(tmp_path / "a.edf").signals
    assert signal.sampling_frequency == pytest.approx(rate_hz, rel=1e-6)
    np.testing.assert_allclose(signal.data, x[0], atol=0.01)


def test_gaps_and_the_start_come_back(tmp_path):
    x = X.copy()
    x[:, :3] = x[:, 300:700] = np.nan
    start = datetime(2026, 3, 1, 9, 0, 0, 250_000, timezone(timedelta(hours=8)))
    write_edf(tmp_path / "a.edf", [x[:, :500], x[:, 500:]], ["F3", "F4"], 256, start=start)
    stream = open_recording(tmp_path / "a.edf").stream("eeg")
    assert (stream.gaps, stream.start, stream.start.tzinfo) == ([(0, 3), (300, 700)], start, UTC)
    np.testing.assert_allclose(stream.read(), x, atol=0.01)


def test_a_failed_write_leaves_the_old_file(tmp_path, edf):
    with pytest.raises(MoodwaveError, match="cannot hold values"):
        write_edf(tmp_path / "a.edf", X * 1e9, ["F3", "F4"], 256)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [edf]


def test_channels_are_chosen_in_any_spelling(save, edf):
    stream = open_recording(save(gzip.compress(edf)), ["t7", "FP1"]).stream("eeg")
    assert (stream.channels, stream.zone_known) == (("T3", "EEG Fp1-LE"), False)
    np.testing.assert_allclose(stream.read(1, 2.5), X[::-1, 256:640], atol=0.01)
    with pytest.raises(MoodwaveError, match="no channel 'Cz'"):
        open_recording(save(edf), ["Cz"])


def test_each_kind_and_rate_is_a_stream_in_its_own_unit(tmp_path):
    signals = [
        edfio.EdfSignal(X[0] / 1000, 256, label="Cz", physical_dimension="mV"),
        edfio.EdfSignal(X[1, :512] * 10, 128, label="EKG", physical_dimension="uV"),
        edfio.EdfSignal(X[1], 256, label="COUNTER", physical_dimension="uV"),
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    recording = open_recording(tmp_path / "a.edf")
    np.testing.assert_allclose(recording.stream("eeg").read()[0], X[0], atol=0.01)
    np.testing.assert_allclose(recording.stream("ecg").read()[0], X[1, :512] / 100, atol=1e-4)
    assert (recording.stream("ecg").rate_hz, recording.ignored) == (128, ("COUNTER",))


def test_a_discontinuous_file_keeps_its_pauses(save, edf):
    paused = edf.replace(b"EDF+C", b"EDF+D").replace(b"+2.0", b"+7.5").replace(b"+3.0", b"+8.5")
    stream = open_recording(save(paused)).stream("eeg")
    assert (stream.gaps, stream.duration_s) == ([(512, 1920)], 9.5)
    np.testing.assert_allclose(stream.read(7.5), X[:, 512:], atol=0.01)


def test_a_truncated_file_gives_its_whole_records(save, edf):
    for content in (edf[:-100], gzip.compress(edf)[:-100]):
        recording = open_recording(save(content))
        assert recording.streams[0].duration_s == 3
        assert "truncated" in recording.warnings[0]


@pytest.mark.parametrize(
    ("offset", "field", "cause"),
    [
        (252, b"9999", "9999 channels"),
        (244, b"0.000001", "outside the limits"),
        (244, b"0       ", "duration of 0"),
        (236, b"99999999", "over the limit of 400 days"),
        (236, b"many    ", "not a number"),
        (256 + 3 * 216, b"99999999", "records of"),
    ],
)
def test_an_absurd_header_is_refused(save, edf, offset, field, cause):
    with pytest.raises(MoodwaveError, match=cause):
        open_recording(save(edf[:offset] + field + edf[offset + len(field) :]))
