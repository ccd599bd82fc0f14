"""The discrete wavelet transform, done on a spectrum that is already at hand.

Filtering is a product and halving the rate is a fold, so a level costs two array operations. The
coefficients equal PyWavelets' with `mode="periodization"`.
"""

from functools import cache

import numpy as np
import pywt

from moodwave.events import Array

WAVELET_RATE_HZ = 256
"""At this rate A5, D5, D4, D3 and D2 are 0–4, 4–8, 8–16, 16–32 and 32–64 Hz: delta to gamma."""
_LEVELS = 5


def band_spectra(spectrum: Array, wavelet: str) -> list[Array]:
    """The DFTs of the coefficients of delta to gamma, from the two-sided DFT of a 256 Hz signal.

    All the DFTs are divided by their length.
    """
    details = []
    for level in range(1, _LEVELS + 1):
        low, high = filter_pair(wavelet, spectrum.shape[-1])
        if level > 1:
            details.append(_halve(spectrum * high))
        spectrum = _halve(spectrum * low)
    return [spectrum, *reversed(details)]


def _halve(spectrum: Array) -> Array:
    half = spectrum.shape[-1] // 2
    return np.asarray(spectrum[..., :half] + spectrum[..., half:])


@cache
def filter_pair(wavelet: str, length: int) -> tuple[Array, Array]:
    """The responses of the low-pass and high-pass analysis filters at `length` frequencies."""
    taps = np.array(pywt.Wavelet(wavelet).filter_bank[:2])
    delays = np.arange(taps.shape[1]) - taps.shape[1] // 2
    phases = np.exp(-2j * np.pi * np.outer(delays, np.arange(length)) / length)
    low, high = (taps @ phases).astype(np.complex64)
    return low, high


@cache
def stationary_responses(wavelet: str, levels: int, length: int) -> Array:
    """One-sided responses of the details from level 1 on, then of the approximation.

    A product with a signal's DFT gives `pywt.swt(..., norm=True)`. For an orthogonal wavelet, the
    sum of those times the conjugate responses is the inverse.
    """
    low, high = filter_pair(wavelet, length)
    bins = np.arange(length // 2 + 1)
    passed, details = np.ones(len(bins), np.complex64), []
    for level in range(levels):
        stretched = bins * 2**level % length
        details.append(passed * high[stretched] / np.float32(2**0.5))
        passed = passed * low[stretched] / np.float32(2**0.5)
    return np.array([*details, passed])
