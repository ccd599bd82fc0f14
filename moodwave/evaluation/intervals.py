"""95% confidence intervals."""

import math
from collections.abc import Callable

import numpy as np

from moodwave.events import Array

Interval = tuple[float, float]

_Z_95 = 1.959964


def wilson(successes: float, trials: float) -> Interval:
    """For a share of independent trials. Unlike the bootstrap, it has a width at 0 and at 1."""
    if trials <= 0:
        return 0.0, 1.0
    share, pull = successes / trials, _Z_95**2 / trials
    centre = (share + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return max(centre - reach, 0.0), min(centre + reach, 1.0)


def bootstrap(
    statistic: Callable[[Array], float], people: Array, resamples: int = 1000, seed: int = 0
) -> Interval | None:
    """The percentile interval of `statistic(rows)` when whole people are drawn with replacement.

    `people` says whose each row is. A draw on which the statistic is NaN is passed over, and the
    result is None if most are.
    """
    _, owner = np.unique(people, return_inverse=True)
    count, rows = int(owner.max()) + 1, np.arange(len(owner))
    draws = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), resamples)
    values = np.array([statistic(rows.repeat(times[owner])) for times in draws])
    values = values[np.isfinite(values)]
    if count < 2 or 2 * len(values) < resamples:
        return None
    low, high = np.percentile(values, [2.5, 97.5])
    return float(low), float(high)
