"""Blocks, and the chunks made from them."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from moodwave.errors import MoodwaveError
from moodwave.events import decode, encode
from moodwave.formats import open_recording, upload_events, write_edf
from tests.formats.exports import EXPORTS, START, noise


@pytest.fixture(scope="module")
def gappy(tmp_path_factory):
    path, x = tmp_path_factory.mktemp("edf") / "a.edf", noise(2, 1000)
    x[:, :7] = x[:, 200:450] = x[:, 998] = np.nan
    write_edf(path, x, ["F3", "F4"], 100, start=START)
    return open_recording(path).stream("eeg")


@given(st.floats(0.01, 12), st.integers(0, 9), st.integers(5, 12))
def test_chunks_of_any_length_hold_each_sample_once(gappy, chunk_s, start_s, span_s):
    span = {"start_s": start_s, "end_s": start_s + span_s}
    chunks = list(upload_events(gappy, "r7", chunk_s=chunk_s, device="d-1", **span))
    rebuilt = []
    for chunk in chunks:
        rebuilt += [np.full((2, chunk.lost_before), np.nan), chunk.samples]
        assert sum(samples.shape[1] for samples in rebuilt) == chunk.end_sample
        assert 0 < chunk.samples.shape[1] <= round(chunk_s * 100)
        assert (chunk.start, chunk.device) == (START + timedelta(seconds=start_s), "d-1")
    np.testing.assert_array_equal(np.hstack(rebuilt), gappy.read(**span))
    assert [chunk.final for chunk in chunks] == [False] * (len(chunks) - 1) + [True]


@pytest.mark.parametrize(
    ("name", "type_name"),
    [
        ("muse-lsl", "eeg.chunk"),
        ("polar-ecg", "ecg.chunk"),
        ("polar-rr", "ecg.rr"),
        ("actigraph", "activity.counts"),
        ("actigraph-raw", "activity.acceleration"),
    ],
)
def test_each_kind_becomes_a_valid_upload(save, name, type_name):
    stream = open_recording(save(EXPORTS[name].text)).streams[0]
    (chunk,) = map(decode, map(encode, upload_events(stream, chunk_s=9999)))
    chunk.validate()
    assert (chunk.type_name(), chunk.start) == (type_name, START)
    np.testing.assert_array_equal(np.atleast_2d(chunk.samples)[0], stream.read()[0])


def test_an_undated_recording_keeps_its_time_of_day(save):
    stream = open_recording(save("time,activity\n22:10,5\n22:11,6\n")).streams[0]
    assert next(upload_events(stream)).start == datetime(2000, 1, 1, 22, 10, tzinfo=UTC)


def test_what_cannot_be_uploaded_is_refused(save, gappy):
    with pytest.raises(MoodwaveError, match="no waveform"):
        next(upload_events(open_recording(save(EXPORTS["mindwave-sheet"].text)).streams[0]))
    with pytest.raises(MoodwaveError, match="lasts 10 s"):
        next(upload_events(gappy, start_s=60))
