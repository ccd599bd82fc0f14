"""Blink removal. Each method finds the zones that hold a blink and estimates the blink in them.

A channel is treated on its own, so one electrode is enough and leaving a channel out changes no
other. Outside the zones the signal is untouched.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from moodwave.eeg.bands import EPOCH_S
from moodwave.eeg.rhythms import BLINK, POINTS, PRESENT, RATE_HZ, SLOW, Rhythms
from moodwave.eeg.wavelets import WAVELET_RATE_HZ, stationary_responses
from moodwave.events import Array

_TIMES_BACKGROUND = 18
_SMALLEST_BLINK_UV = 30.0
_BEFORE_S, _AFTER_S = 0.3, 0.6
"""How far a zone reaches beyond what was detected. The lid opens more slowly than it shuts."""
_FADE_S = 0.2
_SMOOTHING_S = 0.3

PENG_THRESHOLD_SD = 1.5
"""Peng et al. give no formula; this is the usual reading of their source."""
_HAAR_LEVEL = 6
_HAAR_ROBUST_SD = 4.0
_DB7_LEVELS = 7
_DB7_KEPT = 3
"""The first levels hold 16 Hz and above, where there is no blink."""

Found = tuple[Array, Array]
"""The rows with a blink in the present second, and the first cosine coefficients of each blink."""


def wiener(spectra: Array, rhythms: Rhythms, background_uv2: Array) -> Found:
    """Keep, of each slow band at each moment, the share of its power that is background EEG."""
    threshold = np.maximum(_TIMES_BACKGROUND * background_uv2[:, BLINK], _SMALLEST_BLINK_UV**2 / 2)
    rows, zones = _zones(rhythms.power_uv2[:, BLINK] > threshold[:, None])
    power = ndimage.uniform_filter1d(rhythms.power_uv2[rows, SLOW], _odd(_SMOOTHING_S))
    usual = background_uv2[rows, SLOW, None] + np.float32(1e-12)
    blink_share = 1 - usual / np.maximum(power, usual)
    blink = (rhythms.waves_uv[rows, SLOW] * blink_share).sum(axis=1)
    return rows, fft.dct(blink * zones, norm="forward")


def peng(spectra: Array, rhythms: Rhythms, background_uv2: Array) -> Found:
    """Peng et al.: zones from Haar details, then the large coefficients of a db7 SWT removed."""
    length = EPOCH_S * WAVELET_RATE_HZ
    dft = fft.rfft(fft.idct(spectra, n=length, norm="forward"))
    haar = stationary_responses("haar", _HAAR_LEVEL, length)[-2]
    steps = np.abs(fft.irfft(dft * haar)[:, :: length // POINTS])
    robust_sd = np.median(steps, axis=1, keepdims=True) / 0.6745
    rows, zones = _zones(steps > np.maximum(_HAAR_ROBUST_SD * robust_sd, _SMALLEST_BLINK_UV / 2))
    levels = stationary_responses("db7", _DB7_LEVELS, length)[_DB7_KEPT:]
    coefficients = fft.irfft(dft[rows, None] * levels)
    large = np.abs(coefficients) > PENG_THRESHOLD_SD * coefficients.std(axis=-1, keepdims=True)
    blink = fft.irfft((fft.rfft(coefficients * large) * levels.conj()).sum(axis=1))
    blink *= np.repeat(zones, length // POINTS, axis=1)
    return rows, fft.dct(blink, norm="forward")[:, : 2 * POINTS]


def _none(spectra: Array, rhythms: Rhythms, background_uv2: Array) -> Found:
    return np.empty(0, np.intp), spectra[:0, :POINTS]


METHODS: dict[str, Callable[[Array, Rhythms, Array], Found]] = {
    "wiener": wiener,
    "peng": peng,
    "none": _none,
}


def _odd(seconds: float) -> int:
    return int(seconds * RATE_HZ) | 1


def _zones(detected: Array) -> Found:
    """The rows whose zones touch the present second, and those zones as weights from 0 to 1."""
    before, after, fade = int(_BEFORE_S * RATE_HZ), int(_AFTER_S * RATE_HZ), _odd(_FADE_S)
    near = slice(PRESENT.start - after - fade // 2, PRESENT.stop + before + fade // 2)
    rows = np.flatnonzero(detected[:, near].any(axis=1))
    size = before + after + 1
    wide = ndimage.maximum_filter1d(
        detected[rows], size, output=np.float32, mode="constant", origin=after - size // 2
    )
    return rows, ndimage.uniform_filter1d(wide, fade)
