"""The public recordings, against MNE and wfdb where they read them."""

import gzip
from datetime import UTC, datetime

import numpy as np
import pytest

from moodwave.formats import open_recording

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("devices/bci2000-eyes-open.edf", 64),
        ("devices/biosemi.bdf", 66),
        ("devices/brainvision/test.vhdr", 26),
        ("eegmat19/s00_rest.edf", 19),
    ],
)
def test_eeg_agrees_with_mne(data, name, count):
    import mne

    stream = open_recording(data / name).stream("eeg")
    raw = mne.io.read_raw(data / name, verbose="error")
    assert (len(stream.channels), stream.rate_hz) == (count, raw.info["sfreq"])
    assert stream.start_in(UTC) == raw.info["meas_date"]
    theirs = raw.get_data(list(stream.channels)) * 1e6
    np.testing.assert_allclose(stream.read(), theirs, rtol=1e-6, atol=1e-4)


def test_ecg_agrees_with_wfdb(data):
    import wfdb

    theirs = wfdb.rdrecord(data / "mitdb/100").p_signal.T
    for name in ("100.hea", "100.dat"):
        np.testing.assert_allclose(
            open_recording(data / "mitdb" / name).streams[0].read(), theirs, 1e-6
        )
    beats = open_recording(data / "mitdb/100.atr").stream("rr")
    assert (beats.sample_count, beats.beats_s[0]) == (2272, pytest.approx(370 / 360))


@pytest.mark.parametrize(
    ("name", "kind", "channels", "rate_hz", "count", "first"),
    [
        ("devices/actigraph-counts.csv", "activity", 3, 1 / 15, 990, 0),
        ("devices/actiware.csv", "activity", 1, 1 / 30, 20_160, 0),
        ("devices/actiwatch.AWD", "activity", 1, 1 / 60, 18_401, 0),
        ("devices/mindwave-bands.csv", "bands", 8, 1, 23, 179_254),
        ("devices/mindwave-bands.csv", "eeg", 1, 512, 23 * 512, 74 * 0.21973),
        ("devices/mindwave-sheet.csv", "bands", 8, 1, 23, 3),
        ("devices/openbci-old.txt", "eeg", 8, 250, 7500, 61_379.36),
        ("devices/openbci-v6.txt", "eeg", 8, 250, 7500, 61_379.36),
        ("devices/polar-h10-ecg.csv.gz", "ecg", 1, 130.16, 78_096, -0.098),
        ("devices/polar.hrm", "rr", 1, 1.4902, 3581, 904),
        ("devices/rr-ms.txt", "rr", 1, 0.9445, 910, 1114),
        ("devices/thinkgear.bin", "eeg", 1, 512, 135_717, -450),
        ("actilife/ColeKripke.csv", "activity", 3, 1 / 60, 1500, 1465),
    ],
)
def test_device_files_are_read_whole(data, name, kind, channels, rate_hz, count, first):
    stream = open_recording(data / name).stream(kind)
    samples = stream.read()
    assert (samples.shape, stream.gaps) == ((channels, count), [])
    assert (stream.rate_hz, samples[0, 0]) == pytest.approx((rate_hz, first), rel=1e-4)


def test_actiware_gives_its_zone_and_the_order_of_its_dates(data, save):
    path = save(gzip.compress((data / "devices/actiware.csv").read_bytes()))
    recording = open_recording(path)
    assert recording.streams[0].start == datetime(2015, 7, 4, 8, 45, tzinfo=UTC)
    assert (recording.streams[0].read()[0, -1], recording.warnings) == (540, ())


def test_mmash_beats_keep_to_the_clock_across_midnight(data):
    stream = open_recording(data / "mmash/user_1/RR.csv.gz").stream("rr")
    from_101017_to_094526_s = 86_400 - 1491
    assert stream.duration_s == pytest.approx(from_101017_to_094526_s, abs=3)
