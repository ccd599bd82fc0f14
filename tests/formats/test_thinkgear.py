import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from moodwave.formats import (
    THINKGEAR_UV_PER_COUNT,
    ThinkGearPacket,
    ThinkGearParser,
    open_recording,
)
from tests.formats.exports import thinkgear_packet, thinkgear_raw

COUNTS = st.lists(st.integers(-32768, 32767), min_size=1, max_size=40)


def test_a_raw_sample_is_signed_and_big_endian():
    (packet,) = ThinkGearParser().feed(bytes.fromhex("AA AA 04 80 02 FF 9C E2"))
    assert packet.raw == (-100,)


def test_a_summary_is_read_and_extended_codes_are_passed_over():
    powers = b"".join((70_000 * band).to_bytes(3) for band in range(8))
    payload = b"\x02\xc8\x83\x18" + powers + b"\x04\x32\x55\x04\x63\x05\x3c\x16\x28"
    bands = tuple(range(0, 560_000, 70_000))
    expected = ThinkGearPacket((), 200, 50, 60, 40, bands)
    assert ThinkGearParser().feed(thinkgear_packet(payload)) == [expected]


@given(COUNTS, st.binary(max_size=30), COUNTS, st.integers(1, 50))
def test_noise_costs_no_whole_packet_however_the_bytes_arrive(before, noise, after, size):
    data = b"".join(map(thinkgear_raw, before)) + b"\xaa\xaa" + noise
    data += b"".join(map(thinkgear_raw, after)) + bytes(200)
    parser = ThinkGearParser()
    packets = [
        packet for at in range(0, len(data), size) for packet in parser.feed(data[at : at + size])
    ]
    assert packets == ThinkGearParser().feed(data)
    assert [count for packet in packets for count in packet.raw] == before + after


def test_a_damaged_packet_in_a_capture_is_a_gap(save):
    counts = np.arange(100) * 3
    for byte in range(8):
        data = bytearray(b"".join(map(thinkgear_raw, counts)))
        data[8 * 40 + byte] ^= 0x10
        stream = open_recording(save(bytes(data))).stream("eeg")
        assert stream.gaps == [(40, 41)]
        np.testing.assert_allclose(
            stream.read()[0, 41:], counts[41:] * THINKGEAR_UV_PER_COUNT, 1e-6
        )


def test_the_real_capture_yields_every_packet(data):
    packets = ThinkGearParser().feed((data / "devices/thinkgear.bin").read_bytes())
    assert sum(len(packet.raw) for packet in packets) == 135_717
    assert sum(packet.bands is not None for packet in packets) == 265
