"""Majoe et al.'s signal quality: 0 to 100 from 4 s of raw signal, passing at 70.

The paper names four criteria and gives no formula. Here each is scored on its own and the worst one
decides, so a failure always has one plain reason. The high band ends at 45 Hz instead of 60, where
many devices have already filtered. The low band leaves out beta, which on the forehead is often
muscle.
"""

from collections.abc import Mapping
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from moodwave.eeg.bands import EPOCH_S, second_of
from moodwave.eeg.features import hann_periodogram
from moodwave.eeg.filters import MAINS_HZ, alias_of
from moodwave.eeg.marks import Mark, lead_marks
from moodwave.events import Array
from moodwave.translatable import phrase

PASS_SCORE = 70


class Fault(IntEnum):
    """Why a channel fails. Of several faults, the earliest here is reported."""

    NONE = 0
    CLIPPED = 1
    MAINS = 2
    FLAT = 3
    TOO_LARGE = 4
    NO_RHYTHM = 5
    NO_ALPHA = 6


REASONS: dict[int, str | None] = {
    Fault.NONE: None,
    Fault.CLIPPED: phrase(
        "the signal is at the sensor's limit: check this electrode and the ear clip"
    ),
    Fault.FLAT: phrase("there is no signal: check that the electrode is connected"),
    Fault.MAINS: phrase(
        "strong mains hum: press the electrode to the skin and move away from cables"
    ),
    Fault.TOO_LARGE: phrase("the signal swings too widely: keep still and tighten the band"),
    Fault.NO_RHYTHM: phrase(
        "noise and no brain rhythm: put the electrode on bare skin and relax the face"
    ),
    Fault.NO_ALPHA: phrase("no alpha rhythm above the noise: check the contact and relax the face"),
}

_LIMITS = {
    Fault.MAINS: (170.0, 80.0, 15.0),  # RMS of the mains line, µV; off the head Majoe saw 170
    Fault.FLAT: (0.3, 1.0, 2.5),  # RMS from 1 to 45 Hz, µV
    Fault.TOO_LARGE: (600.0, 200.0, 60.0),  # RMS from 1 to 45 Hz, µV, with room for blinks
    Fault.NO_RHYTHM: (1.0, 2.6, 10.0),  # density at 1–13 Hz over that at 30–45 Hz; noise gives 1
    Fault.NO_ALPHA: (0.3, 0.7, 4.0),  # density at 8–13 Hz over that at 30–45 Hz
}
"""For each criterion, the values that score 0, 70 and 100; in the order of `Fault`."""
_LOG_LIMITS = np.log(np.array(list(_LIMITS.values()), np.float32)).T
_MAINS_STANDS_OUT = 10
_TINY = np.float32(1e-12)


class Quality(NamedTuple):
    """Arrays of one shape, with an entry for each channel of each 4 s."""

    score: Array
    fault: Array
    readable: Array
    """Nothing is wrong but, at most, mains hum, which cleaning removes."""
    mains_hz: Array
    """50 or 60 where that line stands out; otherwise 0."""


def assess(raw_uv: Array, rate_hz: float) -> Quality:
    """Score raw 4 s windows, shaped `(..., samples)`."""
    weights, ramp = _tables(rate_hz)
    rows = np.ascontiguousarray(raw_uv, np.float32).reshape(-1, len(ramp))
    level = rows - rows[:, :1]
    level -= np.einsum("rn,n->r", level, ramp)[:, None] * ramp
    spectrum = fft.rfft(level, norm="forward")[:, : weights.shape[1] + 1]
    spectrum[:, 0] = 0
    total, low, alpha, high, *lines = (
        np.einsum("rn,kn->kr", hann_periodogram(spectrum), weights) + _TINY
    )
    mains = np.maximum(*lines)
    rms = np.sqrt(total)
    values = np.log(np.stack([np.sqrt(mains), rms, rms, low / high, alpha / high], axis=1))
    zero, passing, full = _LOG_LIMITS
    scores = np.empty((len(rows), len(Fault) - 1), np.float32)
    scores[:, 1:] = PASS_SCORE * _progress(values, zero, passing)
    scores[:, 1:] += (100 - PASS_SCORE) * _progress(values, passing, full)
    marks = lead_marks(rows.reshape(-1, len(ramp) // EPOCH_S)).reshape(-1, EPOCH_S)
    scores[:, 0] = np.where((marks == Mark.CLIPPED.value).sum(axis=1) > 1, 0, 100)
    scores[(marks == Mark.FLAT.value).sum(axis=1) > 1, Fault.FLAT - 1] = 0
    score = scores.min(axis=1).astype(np.uint8)
    failed = scores < PASS_SCORE
    fault = ((failed.argmax(axis=1) + 1) * (score < PASS_SCORE)).astype(np.uint8)
    readable = failed.sum(axis=1) == failed[:, Fault.MAINS - 1]
    seen = mains > _MAINS_STANDS_OUT * 2 * EPOCH_S * high + 0.1
    mains_hz = (np.where(lines[0] >= lines[1], *MAINS_HZ) * seen).astype(np.uint8)
    shape = raw_uv.shape[:-1]
    return Quality(*(array.reshape(shape) for array in (score, fault, readable, mains_hz)))


def _progress(values: Array, start: Array, end: Array) -> Array:
    return np.asarray(np.minimum(np.maximum((values - start) / (end - start), 0), 1))


def cause_of(faults: Mapping[str, int], scores: int) -> str:
    """Why a recording scores low, from how many of its channels' `scores` had each reason."""
    causes = [
        f"{reason.partition(':')[0]} ({count / scores:.0%} of the signal)"
        + ", which was filtered out before the analysis" * (reason == REASONS[Fault.MAINS])
        for reason, count in sorted(faults.items(), key=lambda fault: -fault[1])
        if count >= max(faults.values()) / 5
    ]
    return "; ".join(causes)


def mains_seen(mains_hz: Array) -> int | None:
    """The mains frequency that most entries of `Quality.mains_hz` show, if any does."""
    votes = mains_hz.ravel().tolist()
    return max(MAINS_HZ, key=votes.count) if any(votes) else None


@lru_cache(maxsize=64)
def _tables(rate_hz: float) -> tuple[Array, Array]:
    """Weights that turn a periodogram into the six quantities needed, and a unit ramp."""
    length = EPOCH_S * second_of(rate_hz)
    hz = fft.rfftfreq(length, 1 / rate_hz)[:-1]
    hz = hz[hz < 62]
    lines = [np.abs(hz - alias_of(mains_hz, rate_hz)) <= 1 for mains_hz in MAINS_HZ]
    total, *bands = (
        (low <= hz) & (hz < high) & ~lines[0] & ~lines[1]
        for low, high in ((1, 45), (1, 13), (8, 13), (30, 45))
    )
    ramp = np.linspace(-1, 1, length)
    return (
        np.array([total, *(band / band.sum() for band in bands), *lines], np.float32),
        (ramp / np.linalg.norm(ramp)).astype(np.float32),
    )
