"""Finds heartbeats in one lead of ECG, as peaks of energy in the QRS band.

Every decision rests on the eight seconds either side of a beat and on nothing earlier. So the
signal can be cut into overlapping blocks without changing a beat, and an artefact cannot spoil a
threshold for long. Only energy is used, so polarity makes no difference.
"""

from functools import lru_cache

import numpy as np
from msgspec import Struct, field
from scipy import ndimage, signal

from moodwave.errors import MoodwaveError
from moodwave.events import Array
from moodwave.events.cardiac import MIN_ECG_RATE_HZ

QRS_BAND_HZ = (8, 20)
QRS_S = 0.1
REFRACTORY_S = 0.22
P_AND_T_WITHIN_S = 0.36
P_AND_T_SHARE = 0.6
"""A peak this much weaker than a close neighbour is that beat's P or T wave."""
BEAT_SHARE = 0.3
"""A beat reaches this share of the height of the beats around it."""
LEAST_CONTRAST = 4
"""Beats stand this far above the quiet between them. Noise, mains and flutter do not."""
LEAST_HEIGHT_MV = 1e-4

CELL_S = 2
"""Long enough to hold a beat at 30 a minute."""
_CELLS_AROUND = 5
_MARGIN_CELLS = 4
_BLOCK_CELLS = 10


class BeatStream(Struct):
    """Finds the beats of an unbroken signal that comes in pieces."""

    rate_hz: float
    settled: int = 0
    """Beats whose energy peaks before this sample have been given."""
    first: int = 0
    """The index of the first sample in `held_mv`."""
    held_mv: Array = field(default_factory=lambda: np.empty(0, np.float32))

    @property
    def end(self) -> int:
        return self.first + self.held_mv.size

    def push(self, samples_mv: Array, last: bool = False) -> Array:
        """The beats that are now certain, in seconds from the signal's start."""
        held, end = np.concatenate([self.held_mv, samples_mv]), self.end + samples_mv.size
        cell = _cell_samples(self.rate_hz)
        block, margin = _BLOCK_CELLS * cell, _MARGIN_CELLS * cell
        found = [np.empty(0)]
        while self.settled + block + margin <= end or (last and self.settled < end):
            peaks, centres = _detect(
                held[: self.settled + block + margin - self.first], self.rate_hz
            )
            into_block = peaks + self.first - self.settled
            found.append(self.first + centres[(into_block >= 0) & (into_block < block)])
            self.settled = min(self.settled + block, end)
            first = max(self.settled - margin, 0)
            held, self.first = held[first - self.first :], first
        self.held_mv = held
        return np.round(np.concatenate(found) / self.rate_hz, 4)


def find_beats(ecg_mv: Array, rate_hz: float) -> Array:
    """The times of the beats in seconds; none for a flat signal or for noise."""
    if rate_hz < MIN_ECG_RATE_HZ:
        raise MoodwaveError(f"finding beats needs {MIN_ECG_RATE_HZ} Hz or more, not {rate_hz:g}")
    if ecg_mv.ndim != 1 or not np.isfinite(ecg_mv).all():
        raise MoodwaveError("give one lead of finite values, and split the signal at its gaps")
    return BeatStream(rate_hz).push(ecg_mv.astype(np.float32), last=True)


def _detect(ecg_mv: Array, rate_hz: float) -> tuple[Array, Array]:
    """For each beat, the sample where its energy peaks and the centre of that energy."""
    if ecg_mv.size < rate_hz:
        return np.empty(0, int), np.empty(0)
    power = signal.sosfiltfilt(_qrs_filter(rate_hz), ecg_mv.astype(float), padtype="constant") ** 2
    width = round(QRS_S * rate_hz) | 1
    envelope = np.sqrt(np.abs(ndimage.uniform_filter1d(power, width, mode="constant")))
    peaks, _ = signal.find_peaks(
        envelope, height=LEAST_HEIGHT_MV, distance=round(REFRACTORY_S * rate_hz)
    )
    tall, quiet = _levels(envelope, peaks, _cell_samples(rate_hz))
    peaks = peaks[(envelope[peaks] > BEAT_SHARE * tall) & (tall > LEAST_CONTRAST * quiet)]
    peaks = peaks[~_overshadowed(peaks, envelope[peaks], rate_hz)]
    return peaks, _centres(power, peaks, width)


def _levels(envelope: Array, peaks: Array, cell: int) -> tuple[Array, Array]:
    """Around each peak, the usual height of a beat and of the quiet between beats."""
    cell = min(cell, envelope.size)
    cells = np.sort(envelope[: envelope.size // cell * cell].reshape(-1, cell))
    middles = (np.arange(len(cells)) + 0.5) * cell
    tall, quiet = (
        np.interp(peaks, middles, ndimage.median_filter(level, _CELLS_AROUND, mode="mirror"))
        for level in (cells[:, -1], cells[:, cell // 5])
    )
    return tall, quiet


def _overshadowed(peaks: Array, heights: Array, rate_hz: float) -> Array:
    close = np.diff(peaks) < P_AND_T_WITHIN_S * rate_hz
    weak = np.zeros(peaks.size, bool)
    weak[1:] |= close & (heights[1:] < P_AND_T_SHARE * heights[:-1])
    weak[:-1] |= close & (heights[:-1] < P_AND_T_SHARE * heights[1:])
    return weak


def _centres(power: Array, peaks: Array, reach: int) -> Array:
    """Finer than a sample, and never torn between an R and an S wave of like size."""
    around = np.clip(peaks[:, None] + np.arange(-reach, reach + 1), 0, power.size - 1)
    weights = power[around] ** 2
    centres: Array = (weights * around).sum(axis=1) / weights.sum(axis=1)
    return centres


def _cell_samples(rate_hz: float) -> int:
    return round(CELL_S * rate_hz)


@lru_cache(maxsize=64)
def _qrs_filter(rate_hz: float) -> Array:
    sections: Array = signal.butter(2, QRS_BAND_HZ, "bandpass", fs=rate_hz, output="sos")
    return sections
