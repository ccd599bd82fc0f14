"""Blink removal. Each method finds the zones that hold a blink and estimates the blink in them.

One electrode is enough, and no channel is ever mixed into another. Outside the zones the signal is
untouched.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from moodwave.eeg.bands import EPOCH_S
from moodwave.eeg.rhythms import BLINK, POINTS, PRESENT, RATE_HZ, SLOW, Rhythms
from moodwave.eeg.wavelets import WAVELET_RATE_HZ, stationary_responses
from moodwave.events import Array

_TIMES_BACKGROUND = 26
_TIMES_BACKGROUND_IF_SEEN_ELSEWHERE = 4
_DOUBTFUL_UV, _CERTAIN_UV = 28.0, 52.0
"""Between these envelopes a wave may be either EEG or a small blink, and is removed in part."""
_TOP_BAND_SHARE = 0.04
"""A blink's power in the alpha and beta band is at most this share of that in the band below."""
_BEFORE_S, _AFTER_S = 0.2, 0.6
"""How far a zone reaches beyond what was detected. The lid opens more slowly than it shuts."""
_SLOWEST_BEFORE_S = 0.4
"""The slowest band starts earlier: taking out the drift digs a trough before each blink."""
_FADE_S = 0.4
_SMOOTHING_S = 0.3

PENG_THRESHOLD_SD = 1.5
"""Peng et al. give no formula; this is the usual reading of their source."""
_HAAR_LEVEL = 6
_HAAR_ROBUST_SD = 4.0
_DB7_LEVELS = 7
_DB7_KEPT = 3
"""The first levels hold 16 Hz and above, where there is no blink."""


class FilteredWindows(NamedTuple):
    """Filtered 4 s windows, one per row."""

    spectra: Array
    """Their cosine transforms."""
    rhythms: Rhythms
    background_uv2: Array
    channel_groups: Array
    """Rows with the same number are the channels of one device at one time."""


Found = tuple[Array, Array]
"""The rows with a blink in the present second, and the first cosine coefficients of each blink."""


def wiener(windows: FilteredWindows) -> Found:
    """Keep, of each slow band at each moment, the share of its power that is background EEG.

    A blink that is plain on one channel lowers the bar on the others, so that it does not stay in
    one side of a left-right pair.
    """
    _, rhythms, background_uv2, channel_groups = windows
    level, usual = rhythms.power_uv2[:, BLINK], background_uv2[:, BLINK, None]
    at = np.nonzero(level > np.maximum(_TIMES_BACKGROUND * usual, _DOUBTFUL_UV**2 / 2))
    belief = (np.sqrt(2 * level[at]) - _DOUBTFUL_UV) / (_CERTAIN_UV - _DOUBTFUL_UV)
    anywhere = np.zeros_like(level)
    np.maximum.at(anywhere.ravel(), channel_groups[at[0]] * POINTS + at[1], np.minimum(belief, 1))
    detected = anywhere[channel_groups] * (level > _TIMES_BACKGROUND_IF_SEEN_ELSEWHERE * usual)
    rows = _rows_near(detected, _SLOWEST_BEFORE_S)
    zones, wide = (_zones(detected[rows], before_s) for before_s in (_BEFORE_S, _SLOWEST_BEFORE_S))
    eeg = background_uv2[rows, SLOW, None] + np.float32(1e-12)
    power = ndimage.uniform_filter1d(rhythms.power_uv2[rows, SLOW], _odd(_SMOOTHING_S))
    excess = np.maximum(power - eeg, 0)
    excess[:, -1] = np.minimum(excess[:, -1], _TOP_BAND_SHARE * excess[:, -2])
    bands = rhythms.waves_uv[rows, SLOW] * excess / (excess + eeg)
    blink = bands[:, 0] * wide + bands[:, 1:].sum(axis=1) * zones
    return rows, fft.dct(blink, norm="forward")


def peng(windows: FilteredWindows) -> Found:
    """Peng et al.: zones from Haar details, then the large coefficients of a db7 SWT removed."""
    length = EPOCH_S * WAVELET_RATE_HZ
    dft = fft.rfft(fft.idct(windows.spectra, n=length, norm="forward"))
    haar = stationary_responses("haar", _HAAR_LEVEL, length)[-2]
    steps = np.abs(fft.irfft(dft * haar)[:, np.arange(POINTS) * length // POINTS])
    robust_sd = np.median(steps, axis=1, keepdims=True) / 0.6745
    detected = steps > np.maximum(_HAAR_ROBUST_SD * robust_sd, _DOUBTFUL_UV / 2)
    rows = _rows_near(detected, _BEFORE_S)
    zones = _zones(detected[rows], _BEFORE_S)
    levels = stationary_responses("db7", _DB7_LEVELS, length)[_DB7_KEPT:]
    coefficients = fft.irfft(dft[rows, None] * levels)
    large = np.abs(coefficients) > PENG_THRESHOLD_SD * coefficients.std(axis=-1, keepdims=True)
    blink = fft.irfft((fft.rfft(coefficients * large) * levels.conj()).sum(axis=1))
    blink *= zones[:, np.arange(length) * POINTS // length]
    return rows, fft.dct(blink, norm="forward")[:, : 2 * POINTS]


def _none(windows: FilteredWindows) -> Found:
    return np.empty(0, np.intp), windows.spectra[:0, :POINTS]


METHODS: dict[str, Callable[[FilteredWindows], Found]] = {
    "wiener": wiener,
    "peng": peng,
    "none": _none,
}


def _odd(seconds: float) -> int:
    return int(seconds * RATE_HZ) | 1


def _rows_near(detected: Array, before_s: float) -> Array:
    """The rows whose zones would touch the present second."""
    back, ahead = (int((reach_s + _FADE_S / 2) * RATE_HZ) for reach_s in (_AFTER_S, before_s))
    return np.flatnonzero(detected[:, PRESENT.start - back : PRESENT.stop + ahead].any(axis=1))


def _zones(detected: Array, before_s: float) -> Array:
    """Detections widened into zones with soft edges, as weights from 0 to 1."""
    after = int(_AFTER_S * RATE_HZ)
    size = int(before_s * RATE_HZ) + 1 + after
    wide = ndimage.maximum_filter1d(
        detected, size, output=np.float32, mode="constant", origin=after - size // 2
    )
    return np.asarray(ndimage.uniform_filter1d(wide, _odd(_FADE_S)))
