"""Finds recordings that share a stretch of signal, which makes a split between them worthless.

A landmark is the order of the samples that follow a local peak. It survives cutting, renaming,
reordering of channels, and a new gain or offset; it does not survive filtering or resampling.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.ndimage import maximum_filter1d

from moodwave.events import Array

Fingerprint = frozenset[int]

_PEAK_WITHIN = 257
_TAPS = 5 * np.arange(1, 25)
_LEAST_TURNS = 8
"""Slow drift and flat signal have orders that unrelated recordings share."""
_LEAST_SHARED = 4
_MOST_LANDMARKS = 20_000


def fingerprint(samples: Array) -> Fingerprint:
    """The landmarks of raw `(channels, samples)`, with NaN in gaps. Unite those of blocks."""
    landmarks: set[int] = set()
    for row in np.nan_to_num(np.atleast_2d(samples)):
        peaks = np.flatnonzero(row == maximum_filter1d(row, _PEAK_WITHIN))[:_MOST_LANDMARKS]
        after = row[peaks[peaks + _TAPS[-1] < len(row), None] + _TAPS]
        steps = np.sign(np.diff(after))
        turns = (steps[:, 1:] * steps[:, :-1] < 0).sum(axis=1)
        irregular = (steps[:, 1:] * steps[:, :-1] > 0).sum(axis=1) > 1
        orders = np.argsort(after[(turns >= _LEAST_TURNS) & irregular], axis=1, kind="stable")
        landmarks.update(hash(tuple(order)) for order in orders.tolist())
    return frozenset(landmarks)


def identical_pairs(fingerprints: Sequence[Fingerprint]) -> list[tuple[int, int]]:
    """The positions, lower first, of each two recordings that hold the same signal in part."""
    holders: defaultdict[int, list[int]] = defaultdict(list)
    for position, landmarks in enumerate(fingerprints):
        for landmark in landmarks:
            holders[landmark].append(position)
    shared = Counter(pair for found in holders.values() for pair in combinations(found, 2))
    return sorted(pair for pair, count in shared.items() if count >= _LEAST_SHARED)
