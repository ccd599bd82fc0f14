"""Non-wear time, by the algorithm of Choi et al. (2011)."""

import numpy as np

from moodwave.actigraphy.runs import join_runs, runs_of
from moodwave.events import Array

ACTIVE_CPM = 100
"""The usual line between sitting and moving, in counts per minute."""


def non_wear(
    counts: Array, shortest_min: int = 90, quiet_min: int = 30, spike_min: int = 2
) -> Array:
    """Whether each minute lies in at least `shortest_min` of zeros.

    Up to `spike_min` of movement does not break such a stretch if it has `quiet_min` of zeros on
    both sides: the sensor was only nudged. A missing minute does break it.
    """
    starts, ends = runs_of(counts == 0)
    long = ends - starts >= quiet_min
    starts, ends = starts[long], ends[long]
    missing = np.cumsum(np.isnan(counts))
    nudged = (starts[1:] - ends[:-1] <= spike_min) & (missing[starts[1:]] == missing[starts[:-1]])
    unworn = np.zeros(counts.size, bool)
    for start, end in zip(*join_runs(starts, ends, nudged), strict=True):
        unworn[start:end] = end - start >= shortest_min
    return unworn
