"""Peng's Change Scale: a marker's mean in one phase, less its mean in an earlier one.

The standard error is our addition. Epochs overlap and rhythms wax and wane, so neighbours are
alike, and the plain formula would make chance look like an effect.
"""

import math
from collections.abc import Sequence

import numpy as np

from moodwave.events import Array
from moodwave.events.mood import Change

LEAST_EPOCHS = 4
_MOST_LIKENESS = 0.9


def change_between(
    before: Sequence[float] | Array, after: Sequence[float] | Array
) -> Change | None:
    """From one marker's values in time order; None if a side has under `LEAST_EPOCHS` known."""
    first, second = (values[np.isfinite(values)] for values in map(_floats, (before, after)))
    if min(len(first), len(second)) < LEAST_EPOCHS:
        return None
    return Change(
        before=float(first.mean()),
        after=float(second.mean()),
        change=float(second.mean() - first.mean()),
        standard_error=math.sqrt(_variance_of_mean(first) + _variance_of_mean(second)),
        epochs_before=len(first),
        epochs_after=len(second),
    )


def _floats(values: Sequence[float] | Array) -> Array:
    return np.asarray(values, float)


def _variance_of_mean(values: Array) -> float:
    """As for a first-order autoregression, whose coefficient is corrected for a short series."""
    count, centred = len(values), values - values.mean()
    squares = float(centred @ centred)
    if squares == 0:
        return 0.0
    likeness = float(centred[1:] @ centred[:-1]) / squares
    likeness = min(max(likeness + (1 + 3 * likeness) / count, 0), _MOST_LIKENESS)
    independent = max(count * (1 - likeness) / (1 + likeness), 2)
    return squares / count / (independent - 1)
