import os
import threading
import tty
from contextlib import closing, contextmanager, suppress

import numpy as np
import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from moodwave import MoodwaveError
from moodwave.device.brainflow_board import BrainFlowBoard
from moodwave.device.recording import check_fit, chunks_of
from moodwave.device.serial_sensors import Ads1298Parser, MindWave, Optimi
from moodwave.device.source import Simulator
from moodwave.formats import open_recording


@contextmanager
def serial_port(monkeypatch, data):
    """A pseudo-terminal that sends `data` once it has been opened."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    opened, done, real_open = threading.Event(), threading.Event(), serial.Serial.open
    monkeypatch.setattr(serial.Serial, "open", lambda port: (real_open(port), opened.set()))

    def send(rest=data):
        opened.wait(30)
        while rest and not done.wait(0.001):
            with suppress(BlockingIOError):
                rest = rest[os.write(ours, rest[:4096]) :]

    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield os.ttyname(theirs)
    finally:
        done.set()
        thread.join()
        os.close(ours)
        os.close(theirs)


def test_a_mindwave_gives_the_samples_of_the_real_capture(data, monkeypatch):
    path = data / "devices" / "thinkgear.bin"
    with serial_port(monkeypatch, b"\x00\xaa\x17line noise" + path.read_bytes()) as port:
        chunks = list(chunks_of(MindWave(port), "r", 10))
    expected = open_recording(path).stream("eeg").read()
    for chunk in chunks:
        np.testing.assert_allclose(
            chunk.samples, expected[:, chunk.first_sample : chunk.end_sample], rtol=1e-6
        )
    assert chunks[-1].end_sample == 5120


def test_a_mindwave_resynchronises_after_noise_and_reports_the_gap(data, monkeypatch):
    capture = bytearray((data / "devices" / "thinkgear.bin").read_bytes()[:60_000])
    for at in range(20_000, 20_400, 8):  # one byte in each of 50 packets
        capture[at] ^= 0x10
    with serial_port(monkeypatch, bytes(capture)) as port:
        chunks = list(chunks_of(MindWave(port), "r", 10))
    assert sum(chunk.lost_before for chunk in chunks) == pytest.approx(50, abs=2)


def test_a_missing_port_is_named():
    with pytest.raises(MoodwaveError, match="cannot read the sensor on /no/such/port"):
        next(MindWave("/no/such/port").read())


def frames(counts):
    return b"".join(
        b"\xc0\x00\x00" + b"".join(int(n).to_bytes(3, signed=True) for n in [*row, 0, 0])
        for row in counts
    )


def test_optimi_counts_become_microvolts(monkeypatch):
    counts = np.tile([2**23 - 1, -(2**23 - 1), 1, -1000, 0, 21], (300, 1))
    with serial_port(monkeypatch, frames(counts)) as port:
        [chunk] = chunks_of(Optimi(port), "r", 1)
    assert chunk.samples.shape == (6, 260)
    np.testing.assert_allclose(
        chunk.samples[:, 0], [4e5, -4e5, 0.04768, -47.68, 0, 1.0014], rtol=1e-3
    )


@given(st.integers(1, 200), st.integers(300, 900), st.integers(1, 26))
def test_ads1298_frames_survive_any_split_and_a_loss_is_a_gap_never_a_wrong_value(
    size, at, dropped
):
    counts = np.arange(60)[:, None] * np.ones(6)
    whole = frames(counts)
    data, parser = whole[:at] + whole[at + dropped :], Ads1298Parser(6)
    found = [
        packet
        for start in range(0, len(data), size)
        for packet in parser.feed(data[start : start + size])
    ]
    values = np.rint(np.hstack([samples for samples, _ in found]) / 0.047684)
    assert (values == values[0]).all()
    assert (np.diff(values[0]) > 1).tolist() == [lost > 0 for _, lost in found[1:]]
    assert values[0, -1] == 58


@given(st.binary(max_size=600))
def test_noise_never_crashes_the_ads1298_parser(noise):
    assert all(np.abs(samples).max() <= 400_001 for samples, _ in Ads1298Parser(6).feed(noise))


class Scripted:
    channels, rate_hz = ("Cz",), 100

    def __init__(self, steps):
        self.steps = steps

    def read(self):
        at = 0
        for n, (size, lost) in enumerate(self.steps):
            at += lost if n else 0
            yield np.arange(at, at + size, dtype=np.float32)[None], lost
            at += size


@given(
    st.lists(
        st.tuples(st.integers(1, 250), st.sampled_from([0, 0, 3, 400])), min_size=1, max_size=8
    )
)
def test_chunks_keep_each_sample_at_its_index_whatever_the_source_does(steps):
    chunks, reached = list(chunks_of(Scripted(steps), "r", 6)), 0
    for chunk in chunks:
        chunk.validate()
        assert chunk.first_sample - chunk.lost_before == reached
        assert chunk.samples[0].tolist() == list(range(chunk.first_sample, chunk.end_sample))
        reached = chunk.end_sample
    assert [chunk.final for chunk in chunks] == [False] * (len(chunks) - 1) + [True]
    offered = np.hstack([samples[0] for samples, _ in Scripted(steps).read()])
    assert sum(chunk.samples.size for chunk in chunks) == (offered < 600).sum()


def test_brainflows_synthetic_board_records():
    [chunk] = chunks_of(BrainFlowBoard("synthetic", {}), "r", 1)
    assert chunk.samples.shape == (16, 250)
    assert chunk.channels[0] == "Fz"
    assert chunk.samples.std(axis=1).min() > 1


@pytest.mark.parametrize(("board", "parameters"), [("toaster", {}), ("cyton", {"colour": "red"})])
def test_an_unknown_board_or_parameter_is_named(board, parameters):
    with pytest.raises(MoodwaveError, match=r"toaster|colour"):
        BrainFlowBoard(board, parameters)


@pytest.mark.parametrize(("fit", "refit"), [("good", False), ("off_head", True)])
def test_the_fit_is_checked_without_a_server(fit, refit):
    with closing(check_fit(Simulator("p-001", ["Fp1"], 256, 0, 0, fit), 10)) as scores:
        assert next(scores).refit == refit
