"""The band-pass and mains notch: one symmetric kernel that reaches a second each way.

It is applied to the cosine transform of a 4 s window, where it is a real gain. A symmetric kernel
shifts nothing in time, and one that sums to zero removes any offset and any steady drift exactly.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from moodwave.eeg.bands import EPOCH_S, second_of
from moodwave.events import Array

MAINS_HZ = (50, 60)

_KAISER_BETA = 8.0
"""80 dB down, for a transition 2.6 Hz wide."""
_DRIFT_BETA = 4.5
"""The running mean that is taken out: it leaves 60% at 0.5 Hz, and 98 to 102% from 1 Hz."""
_HALF_TRANSITION_HZ = 1.3
_NOTCH_HALF_WIDTH_HZ = 2.0
_STANDS_OUT = 10
"""Mains is present if its power density is this many times that of the frequencies beside it."""


def alias_of(hz: float, rate_hz: float) -> float:
    """Where a frequency appears once sampled: 60 Hz shows at 40 Hz in a 100 Hz recording."""
    return abs(hz - rate_hz * round(hz / rate_hz))


def band_pass(spectra: Array, rate_hz: float, low_pass_hz: float, mains_hz: int | None) -> None:
    """Filter windows in place, given their cosine transforms, `(rows, coefficients)`.

    Without `mains_hz`, each row is notched at the mains frequency that stands out in it, if any.
    """
    if mains_hz is None:
        passed = [hz for hz in MAINS_HZ if _notches(hz, rate_hz, low_pass_hz)]
        found = {hz: _stands_out(spectra, alias_of(hz, rate_hz), rate_hz) for hz in passed}
        for hz, rows in found.items():
            spectra[rows] *= _gain(rate_hz, None, tuple(_notches(hz, rate_hz, low_pass_hz)))
    notches = tuple(_notches(mains_hz, rate_hz, low_pass_hz)) if mains_hz else ()
    spectra *= _gain(rate_hz, low_pass_hz, notches)


def _notches(mains_hz: int, rate_hz: float, low_pass_hz: float) -> list[float]:
    """The mains frequency and its harmonics, where the low-pass would let them through."""
    harmonics = range(2 * mains_hz, int(rate_hz / 2) + 1, mains_hz)
    stop_hz = low_pass_hz + 2 * _HALF_TRANSITION_HZ
    return [hz for hz in (alias_of(mains_hz, rate_hz), *harmonics) if hz < stop_hz]


def _stands_out(spectra: Array, hz: float, rate_hz: float) -> Array:
    per_hz = 2 * spectra.shape[1] / rate_hz
    line, around = (
        np.square(spectra[:, round((hz - width) * per_hz) : round((hz + width) * per_hz)])
        for width in (0.5, 4)
    )
    return np.asarray(line.mean(axis=1) > _STANDS_OUT * np.median(around, axis=1))


@lru_cache(maxsize=64)
def _gain(rate_hz: float, low_pass_hz: float | None, notches: tuple[float, ...]) -> Array:
    """The response at each coefficient; of the notches alone if `low_pass_hz` is None."""
    second = second_of(rate_hz)
    lags = np.arange(-second, second + 1)

    def below(hz: float) -> Array:
        share = min(1.0, 2 * hz / rate_hz)
        return np.asarray(share * np.sinc(share * lags) * np.kaiser(len(lags), _KAISER_BETA))

    def response(kernel: Array) -> Array:
        centred = np.roll(np.pad(kernel, (0, 2 * EPOCH_S * second - len(lags))), -second)
        return np.asarray(fft.rfft(centred).real[:-1])

    top_hz = rate_hz if low_pass_hz is None else low_pass_hz + _HALF_TRANSITION_HZ
    kernel = below(top_hz)
    for hz in notches:
        edges = (min(top_hz, hz + side * _NOTCH_HALF_WIDTH_HZ) for side in (1, -1))
        kernel -= np.subtract(*map(below, edges))
    if low_pass_hz is not None:
        running_mean = np.kaiser(len(lags), _DRIFT_BETA)
        kernel -= running_mean * kernel.sum() / running_mean.sum()
    return response(kernel).astype(np.float32)


def continuation(samples: Array, count: int, rate_hz: float) -> Array:
    """A plausible `count` samples to follow the end of a signal, for the kernel to run over.

    Drift and mains carry on and the rest is mirrored, so neither makes a transient at the edge.
    """
    known = min(samples.shape[1], count)
    recent = samples[:, -known:].astype(np.float64)
    time_s = np.arange(-known, count) / rate_hz
    terms = [np.ones_like(time_s)]
    if known >= rate_hz / 2:
        terms += [time_s]
        terms += [wave(2 * np.pi * hz * time_s) for hz in MAINS_HZ for wave in (np.cos, np.sin)]
    basis = np.array(terms)
    weights = np.einsum("cn,nk->ck", recent, np.linalg.pinv(basis[:, :known], rtol=1e-6))
    steady = np.einsum("ck,kn->cn", weights, basis)
    mirrored = np.pad(recent - steady[:, :known], ((0, 0), (0, count)), "symmetric")
    return np.asarray((steady + mirrored)[:, known:], np.float32)
