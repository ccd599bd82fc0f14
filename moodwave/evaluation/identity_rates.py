"""Error rates of a verifier. A score of −inf is an attempt that no threshold accepts."""

import numpy as np

from moodwave.evaluation.intervals import Interval, bootstrap
from moodwave.events import Array

_RESAMPLES = 400


def accepted_share(scores: Array, thresholds: Array) -> Array:
    """For each threshold, the share of scores that reach it."""
    return np.asarray(1 - np.searchsorted(np.sort(scores), thresholds) / len(scores))


def equal_error_rate(scores: Array, genuine: Array) -> float:
    """The mean of the miss and false-accept rates where they are closest; NaN without both."""
    if genuine.all() or not genuine.any():
        return np.nan
    thresholds = np.append(np.unique(scores[np.isfinite(scores)]), np.inf)
    missed = 1 - accepted_share(scores[genuine], thresholds)
    admitted = accepted_share(scores[~genuine], thresholds)
    closest = np.argmin(np.abs(missed - admitted))
    return float(missed[closest] + admitted[closest]) / 2


def equal_error_interval(scores: Array, genuine: Array, probed: Array) -> Interval | None:
    """From drawing whole people, as all the attempts of one person share their recordings."""
    return bootstrap(lambda rows: equal_error_rate(scores[rows], genuine[rows]), probed, _RESAMPLES)
