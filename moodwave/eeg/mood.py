"""Valence and arousal: how far a person's markers lie from where they usually are.

Arousal is ln(beta/alpha). Valence is frontal alpha asymmetry or, with Peng's bipolar lead alone,
the logarithm of his alpha difference. The papers read both against nothing; here each is set
against the person's own baseline, because they differ far more between people than between moods.
"""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from moodwave.eeg.montage import mirror_of, parse_label, symmetric_pairs
from moodwave.events import Array
from moodwave.events.eeg import Markers

MARKERS = ("beta_alpha", "alpha_theta", "alpha_asymmetry", "alpha_difference_uv2", "c0")

WINDOW_EPOCHS = 8
"""A live estimate is the median of the good epochs among this many: 18 s of signal."""
LEAST_EPOCHS = 3
PROVISIONAL_EPOCHS = 20
"""A provisional baseline grows up to this many good epochs, and then stays."""
BASELINE_EPOCHS = 10
"""The good epochs that a recording needs to enter the personal baseline."""
BASELINE_RECORDINGS = 14
MATURE_RECORDINGS = 7
PROVISIONAL_TRUST = 0.3
"""The most confidence that a provisional baseline gives. One earlier recording gives 0.4."""

_LEAST_SPREAD = 0.25
"""About what chance alone gives the log ratio of two band powers in 4 s."""
_MAD_TO_SD = 1.4826

Signals = tuple[float, float]
"""What valence and arousal are read from, in that order. NaN is unknown."""


class BaselineStats(Struct, array_like=True, frozen=True):
    """Where one signal usually lies, and how far single epochs stray from there."""

    centre: float
    spread: float
    count: int
    """Of the epochs behind it or, once pooled, of the recordings."""


class Reading(NamedTuple):
    value: float
    confidence: float


def marker_values(markers: Markers) -> list[float]:
    """In the order of `MARKERS`, with NaN for null."""
    return [math.nan if (value := getattr(markers, name)) is None else value for name in MARKERS]


def is_bipolar(channels: Sequence[str]) -> bool:
    """Whether valence must come from a left-right lead, for want of a left and a right channel."""
    return not symmetric_pairs(channels) and any(
        lead.bipolar and mirror_of(lead.electrode) == lead.reference
        for lead in map(parse_label, channels)
    )


def signals_of(values: Sequence[float], bipolar: bool) -> Signals:
    """From `marker_values`. `bipolar` is what `is_bipolar` says of the montage."""
    beta_alpha, _, asymmetry, difference_uv2, _ = values
    return _log(difference_uv2) if bipolar else asymmetry, _log(beta_alpha)


def baseline_stats(signal: Sequence[float], least: int = LEAST_EPOCHS) -> BaselineStats | None:
    """The median and robust deviation of one recording's epochs; None with fewer than `least`."""
    known = [value for value in signal if math.isfinite(value)]
    return BaselineStats(*_centre_and_spread(known), len(known)) if len(known) >= least else None


def pool(recordings: Sequence[BaselineStats]) -> BaselineStats | None:
    """A personal baseline. Each recording counts once, however long, and day-to-day change too."""
    if not recordings:
        return None
    centre, between = _centre_and_spread([stats.centre for stats in recordings])
    within = median(stats.spread for stats in recordings)
    return BaselineStats(centre, math.hypot(within, between), len(recordings))


def read(level: float, baseline: BaselineStats) -> float:
    """A signal's level on the scale from −1 to 1. One deviation is 0.46, and two are 0.76."""
    return math.tanh((level - baseline.centre) / max(baseline.spread, _LEAST_SPREAD) / 2)


def read_window(signal: Sequence[float], baseline: BaselineStats, personal: bool) -> Reading | None:
    """The reading of the latest `WINDOW_EPOCHS`; None if too few of them are good."""
    known = [value for value in signal if math.isfinite(value)]
    if len(known) < LEAST_EPOCHS:
        return None
    return Reading(
        read(median(known), baseline), trust(baseline, personal) * len(known) / WINDOW_EPOCHS
    )


def trust(baseline: BaselineStats, personal: bool) -> float:
    """The confidence that a baseline allows, given perfect signal."""
    if not personal:
        return PROVISIONAL_TRUST * min(baseline.count / PROVISIONAL_EPOCHS, 1)
    return PROVISIONAL_TRUST + (1 - PROVISIONAL_TRUST) * min(baseline.count / MATURE_RECORDINGS, 1)


def median_markers(rows: Array, reasons: dict[str, str]) -> Markers:
    """The medians of `(epochs, MARKERS)`, with the reason for each marker that no epoch gave."""
    markers = Markers()
    for name, column in zip(MARKERS, rows.T, strict=True):
        known = column[np.isfinite(column)]
        if len(known):
            setattr(markers, name, float(np.median(known)))
        else:
            markers.reasons[name] = reasons.get(name, "the recording holds no good 4 s of EEG")
    return markers


def _centre_and_spread(values: Sequence[float]) -> tuple[float, float]:
    centre = median(values)
    return centre, _MAD_TO_SD * median(abs(value - centre) for value in values)


def _log(value: float) -> float:
    return math.log(value) if value > 0 else math.nan
