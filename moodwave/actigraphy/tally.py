"""Gathers epochs of any length into minutes, in any order and however often they come."""

from math import gcd

import numpy as np

from moodwave.events import Array

_PARTS_PER_COUNT = 1200
"""Counts are kept as whole numbers of parts, so that the order of adding cannot change a sum."""
LEAST_MINUTE_S = 30


def empty_tally(minutes: int) -> Array:
    """Row 0 is each minute's count so far. Row 1 has a bit for each second that has come."""
    return np.zeros((2, minutes), np.int64)


def snap(start_s: float, epoch_s: int) -> int:
    """A recording's start, moved back by under a minute so that its epochs fit the minutes."""
    step_s = gcd(epoch_s, 60)
    return int(start_s // step_s) * step_s


def add_epochs(tally: Array, counts: Array, from_s: int, epoch_s: int) -> None:
    """Add the epochs that a tally lacks. The first starts `from_s` into it, which `snap` aligned.

    An epoch that spans minutes is shared evenly among them. What lies outside is left out.
    """
    step_s = gcd(epoch_s, 60)
    at_s = np.arange(
        max(from_s, 0), min(from_s + counts.size * epoch_s, tally[0].size * 60), step_s
    )
    share = _PARTS_PER_COUNT * step_s / epoch_s
    parts = np.rint(counts[(at_s - from_s) // epoch_s].astype(float) * share).astype(np.int64)
    minutes, bits = at_s // 60, ((1 << step_s) - 1) << (at_s % 60)
    new = tally[1, minutes] & bits == 0
    np.add.at(tally[0], minutes[new], parts[new])
    np.add.at(tally[1], minutes[new], bits[new])


def totals(tally: Array) -> Array:
    """Each minute's count and seconds. The totals of several recordings can be added together."""
    return np.stack([tally[0], np.bitwise_count(tally[1])])


def counts_per_minute(summed: Array) -> Array:
    """NaN under half a minute of data. Recordings that overlap are averaged, never added."""
    parts, seconds = summed
    counts = 60 * parts / (_PARTS_PER_COUNT * np.maximum(seconds, 1))
    return np.where(seconds >= LEAST_MINUTE_S, counts, np.nan)
