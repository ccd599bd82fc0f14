from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from moodwave.device.captures.packets import Packet
from moodwave.device.captures.progress import Progress
from moodwave.events import decode_as, encode
from moodwave.formats import open_recording
from tests.home import sensors
from tests.home.sensors import MUSE_FRAME_S, MUSE_UV, laid_out, without_gaps

START = datetime(2026, 3, 1, tzinfo=UTC)
COUNTS = np.random.default_rng(0).integers(0, 4096, (4, 12 * 60))
UV = (COUNTS - 2048) * MUSE_UV


def decoded(sensor, packets, cuts=()):
    """With the decoder put away as bytes between batches."""
    progress, chunks = Progress.of(sensor, "r", START), []
    edges = [0, *sorted(min(cut, len(packets)) for cut in cuts), len(packets)]
    for number, (first, end) in enumerate(pairwise(edges), 2):
        chunks += progress.feed(packets[first:end], final=number == len(edges))
        progress = decode_as(encode(progress), Progress)
    for chunk in chunks:
        chunk.validate()
    return chunks


def muse(frames, counter=0, late_s=0.0, connection=0):
    return [
        Packet((frame + 1) * MUSE_FRAME_S + late_s, data, row, connection)
        for frame in frames
        for row, data in sensors.muse_frame(COUNTS, frame, counter + frame)
    ]


def test_a_muse_packet_is_twelve_offset_counts():
    data = bytes.fromhex("0007" + "800fff" + "000801" + "800800" * 4)
    [chunk] = decoded("muse", [Packet(0, data, row) for row in range(4)])
    assert chunk.channels == ("TP9", "AF7", "AF8", "TP10")
    assert chunk.samples_uv[0, :4].tolist() == [0, 999.51171875, -1000, 0.48828125]


@given(
    counter=st.sampled_from([0, 2**16 - 20]),
    dropped=st.sets(st.integers(4, 4 * 59 - 1), max_size=40),
    repeated=st.sets(st.integers(0, 239), max_size=5),
    cuts=st.lists(st.integers(0, 240), max_size=6),
)
def test_the_counter_gives_a_muses_gaps_however_it_is_batched(counter, dropped, repeated, cuts):
    packets = [
        packet
        for at, packet in enumerate(muse(range(60), counter))
        for _ in range(0 if at in dropped else 1 + (at in repeated))
    ]
    expected = UV.copy()
    for frame in {at // 4 for at in dropped}:
        expected[:, 12 * frame : 12 * frame + 12] = np.nan
    np.testing.assert_array_equal(laid_out(decoded("muse", packets, cuts)), expected)


def test_electrodes_may_overtake_each_other():
    packets = sorted(muse(range(6)), key=lambda packet: packet.source)
    np.testing.assert_array_equal(laid_out(decoded("muse", packets)), UV[:, :72])


def test_a_long_loss_is_given_by_the_counter():
    samples = laid_out(decoded("muse", muse([*range(5), *range(50, 60)])))
    assert np.isnan(samples[0]).sum() == 45 * 12
    np.testing.assert_array_equal(samples[:, 600:], UV[:, 600:])


@pytest.mark.parametrize("connection", [0, 1])
def test_a_counter_that_starts_again_is_placed_by_the_clock(connection):
    later = muse(range(20, 40), counter=-20, late_s=3, connection=connection)
    samples = laid_out(decoded("muse", muse(range(20), counter=900) + later, [70]))
    assert np.isnan(samples[0]).sum() == 3 * 256
    np.testing.assert_array_equal(without_gaps(samples), UV[:, :480])


def test_a_sensor_that_begins_late_leaves_the_phases_where_they_are():
    [chunk] = decoded("muse", muse(range(3), late_s=5))
    assert (chunk.first_sample, chunk.lost_before) == (5 * 256, 5 * 256)


@given(lost=st.sets(st.integers(1, 18)), cuts=st.lists(st.integers(0, 20), max_size=4))
def test_a_polars_timestamps_give_its_gaps(lost, cuts):
    uv = np.random.default_rng(1).integers(-(2**23), 2**23, (20, 73))
    step_s = 73 / 130.1  # its clock and its converter differ a little
    packets = [
        Packet((n + 1) * step_s, sensors.polar_frame(6 * 10**17 + round(n * step_s * 1e9), uv[n]))
        for n in range(20)
        if n not in lost
    ]
    samples = laid_out(decoded("polar-h10", packets, cuts))
    kept = np.concatenate([uv[n] for n in range(20) if n not in lost])
    np.testing.assert_allclose(without_gaps(samples)[0], kept / 1000, rtol=1e-6)
    assert np.isnan(samples).sum() == pytest.approx(73 * len(lost), abs=1)


@pytest.mark.parametrize(
    ("measurement", "rr_ms"),
    [
        ("10 3c 0004", [1000]),
        ("16 3c 0004 0002", [1000, 500]),
        ("11 3c00 0003", [750]),
        ("19 3c00 e803 0003", [750]),
        ("14 3c 0004", []),
        ("00 3c 0004", []),
        ("19 3c", []),
        ("", []),
    ],
)
def test_each_layout_of_a_heart_rate_measurement(measurement, rr_ms):
    chunks = decoded("heart-rate", [Packet(2, bytes.fromhex(measurement))])
    assert [value for chunk in chunks for value in chunk.rr_ms] == rr_ms


def test_beats_follow_on_until_the_clock_shows_that_some_were_lost():
    arrivals_s = [1.2, 2.9, 3.1, 20.5, 21.6]
    packets = [Packet(at_s, sensors.strap_measurement([1024])) for at_s in arrivals_s]
    beats_s = np.concatenate([chunk.beats_s for chunk in decoded("heart-rate", packets, [2])])
    assert beats_s.tolist() == pytest.approx([1.2, 2.2, 3.2, 20.5, 21.5])


def mindwave(data, size=205):
    """As a serial port gives it: 512 packets of 8 bytes a second, and one of 36."""
    starts = range(0, len(data), size)
    return [Packet((at + size) / 4132, data[at : at + size]) for at in starts]


def test_a_mindwaves_bytes_give_what_its_file_gives(data):
    path = data / "devices" / "thinkgear.bin"
    packets = mindwave(path.read_bytes(), 1001)
    samples = laid_out(decoded("mindwave", packets, range(0, len(packets), 37)))
    np.testing.assert_allclose(samples, open_recording(path).stream("eeg").read(), rtol=1e-6)
    assert samples.shape == (1, 135_717)


def test_a_mindwaves_silence_is_a_gap(data):
    packets = mindwave((data / "devices" / "thinkgear.bin").read_bytes()[: 20 * 4132])
    samples = laid_out(decoded("mindwave", packets[:100] + packets[160:], range(0, 400, 20)))
    assert np.isnan(samples).sum() / 512 == pytest.approx(60 * 205 / 4132, abs=0.05)


@pytest.mark.parametrize("sensor", ["muse", "mindwave", "polar-h10", "heart-rate"])
@given(
    st.lists(
        st.builds(
            Packet,
            st.floats(0, 48 * 3600),
            st.binary(max_size=24)
            | st.binary(min_size=20, max_size=20)
            | st.binary(min_size=8, max_size=8).map(lambda ns: b"\0" + ns + b"\0abc")
            | st.just(bytes.fromhex("aaaa048002000a73")),
            st.integers(0, 3),
            st.integers(0, 1),
        ),
        max_size=30,
    )
)
def test_any_bytes_at_any_times_give_an_orderly_recording_or_none(sensor, packets):
    reached = 0
    for chunk in decoded(sensor, packets, [7]):
        assert chunk.first_sample - chunk.lost_before == reached
        reached = chunk.end_sample
