"""Signals as each sensor would send them, written from the protocols and not from the decoders."""

import struct

import numpy as np

MUSE_UV = 0.48828125
MUSE_FRAME_S = 12 / 256


def muse_counts(samples_uv):
    return np.clip(np.round(samples_uv / MUSE_UV) + 2048, 0, 4095).astype(int)


def muse_packet(counter, counts):
    return bytes.fromhex(f"{counter % 2**16:04x}" + "".join(f"{count:03x}" for count in counts))


def muse_frame(counts, frame, counter):
    """Each electrode's number and packet, in the order in which a Muse sends them."""
    return [(row, muse_packet(counter, counts[row, 12 * frame :][:12])) for row in (3, 2, 0, 1)]


def polar_frame(last_ns, samples_uv):
    body = b"".join(struct.pack("<i", int(value))[:3] for value in samples_uv)
    return struct.pack("<BQB", 0, last_ns, 0) + body


def strap_measurement(ticks):
    """Intervals are in 1,024ths of a second."""
    return struct.pack(f"<BB{len(ticks)}H", 0x16, round(60 * 1024 / ticks[0]), *ticks)


def laid_out(chunks):
    """A recording's samples, with NaN in its gaps. No place may be filled twice."""
    chunks = sorted(chunks, key=lambda chunk: (chunk.first_sample, chunk.end_sample))
    rows = np.atleast_2d(chunks[0].samples).shape[0]
    samples, reached = np.full((rows, chunks[-1].end_sample), np.nan), 0
    for chunk in chunks:
        assert chunk.first_sample - chunk.lost_before == reached
        if chunk.samples.size:
            samples[:, chunk.first_sample : chunk.end_sample] = chunk.samples
        reached = chunk.end_sample
    assert [chunk.final for chunk in chunks] == [False] * (len(chunks) - 1) + [True]
    return samples


def without_gaps(samples):
    return samples[:, ~np.isnan(samples[0])]
