"""Activity counts from raw acceleration, by ActiGraph's method (Neishabouri et al. 2022).

It departs in two ways. Any rate is brought to 30 Hz by a low-pass filter and interpolation. And the
three axes are combined as their root mean square, since nothing says which one is vertical.
"""

from math import floor

import numpy as np
from msgspec import Struct, field
from scipy import signal

from moodwave.events import Array

RATE_HZ = 30
_BAND_PASS = (
    (
        *(-0.009341062898525, -0.025470289659360, -0.004235264826105, 0.044152415456420),
        *(0.036493718347760, -0.011893961934740, -0.022917390623150, -0.006788163862310),
    ),
    (
        *(1.0, -3.63367395910957, 5.03689812757486, -3.09612247819666),
        *(0.50620507633883, 0.32421701566682, -0.15685485875559, 0.0194913020589),
    ),
)
_COUNTS_PER_G = (3 / 4096) / (2.6 / 256) * 237.5
_DEAD_BAND, _CEILING = 4, 128
_ANTI_ALIAS_HZ = 12


class CountStream(Struct):
    """Turns an unbroken signal that comes in pieces into a count for each whole second."""

    rate_hz: float
    samples_in: int = 0
    samples_out: int = 0
    low_pass: Array | None = None
    band_pass: Array | None = None
    last_g: Array = field(default_factory=lambda: np.zeros((3, 1)))
    part_second: Array = field(default_factory=lambda: np.empty((3, 0)))

    @property
    def seconds(self) -> int:
        """How many counts have been given."""
        return self.samples_out // RATE_HZ

    def push(self, samples_g: Array) -> Array:
        """The counts of the seconds that these samples, shaped `(3, samples)`, complete."""
        even_g = self._resample(samples_g.astype(float)) if samples_g.size else samples_g
        if not even_g.size:
            return np.empty(0)
        filtered, self.band_pass = _filter(_BAND_PASS, even_g, self.band_pass)
        size = np.abs(filtered) * _COUNTS_PER_G
        trimmed = np.where(size < _DEAD_BAND, 0, np.floor(np.minimum(size, _CEILING)))
        held = np.concatenate([self.part_second, trimmed], axis=1)
        seconds = held.shape[1] // RATE_HZ
        whole, self.part_second = np.split(held, [seconds * RATE_HZ], axis=1)
        by_axis = np.floor(whole.reshape(3, seconds, 10, 3).mean(axis=3)).sum(axis=2)
        counts: Array = np.sqrt(np.mean(by_axis**2, axis=0))
        return counts

    def _resample(self, samples_g: Array) -> Array:
        if self.rate_hz > RATE_HZ:
            design = signal.butter(2, _ANTI_ALIAS_HZ, fs=self.rate_hz)
            samples_g, self.low_pass = _filter(design, samples_g, self.low_pass)
        known_g = np.concatenate([self.last_g, samples_g], axis=1)
        known_at = np.arange(self.samples_in - 1, self.samples_in + samples_g.shape[1])
        reach = floor(known_at[-1] * RATE_HZ / self.rate_hz) + 1
        wanted_at = np.arange(self.samples_out, reach) * self.rate_hz / RATE_HZ
        self.samples_in += samples_g.shape[1]
        self.samples_out, self.last_g = reach, known_g[:, -1:]
        return np.stack([np.interp(wanted_at, known_at, axis) for axis in known_g])


def _filter(
    design: tuple[tuple[float, ...], ...], samples: Array, state: Array | None
) -> tuple[Array, Array]:
    """A new filter starts as if the first sample had always been there, so gravity is no jolt."""
    if state is None:
        state = signal.lfilter_zi(*design) * samples[:, :1]
    filtered, after = signal.lfilter(*design, samples, zi=state)
    return filtered, after
