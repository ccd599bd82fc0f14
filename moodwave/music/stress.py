"""A stress level for neurofeedback.

Majoe et al. plan "a simple level indicator, such as an audio signal" and give no formula. This is
beta over alpha power, against the start of the same practice. It is no validated measure of stress.
"""

import math

import numpy as np
from msgspec import Struct

from moodwave.eeg.bands import ALPHA, BANDS, BETA
from moodwave.events import Array

SETTLING_S = 10
_SMOOTHING_S = 4
_FULL_SWING = 1.0
"""A log ratio this far from the start reads as 88 or 12."""
_LOWEST_TONE_HZ, _TONE_OCTAVES = 220, 2


def log_ratio(samples_uv: Array, rate_hz: float) -> float | None:
    """ln(beta / alpha) for one second, `(channels, samples)`, in Peng's bands.

    Majoe's beta begins where alpha ends, and in a window this short alpha would leak into it.
    """
    length = samples_uv.shape[-1]
    centred = samples_uv - samples_uv.mean(axis=-1, keepdims=True)
    power = np.abs(np.fft.rfft(centred * np.hanning(length))) ** 2
    hz = np.fft.rfftfreq(length, 1 / rate_hz)
    alpha, beta = (
        float(power[:, (hz >= low) & (hz < high)].sum())
        for low, high in (BANDS["peng"][ALPHA], BANDS["peng"][BETA])
    )
    return math.log(beta / alpha) if alpha > 0 and beta > 0 else None


def tone_hz(level: float) -> float:
    return float(_LOWEST_TONE_HZ * 2 ** (_TONE_OCTAVES * level / 100))


class Gauge(Struct):
    """Sets each second against the first ten good ones."""

    seconds: int = 0
    reference: float = 0.0
    smoothed: float = 0.0

    def read(self, ratio: float) -> float | None:
        """The level from 0 to 100, or None while the reference settles."""
        self.seconds += 1
        if self.seconds <= SETTLING_S:
            self.reference += (ratio - self.reference) / self.seconds
            return None
        self.smoothed += (ratio - self.reference - self.smoothed) / _SMOOTHING_S
        return 50 + 50 * math.tanh(self.smoothed / _FULL_SWING)
