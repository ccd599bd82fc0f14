"""Fuzzy c-means and its validity indices, with the settings of Rizon et al.

The paper mentions the Mahalanobis distance, which a cap's worth of features makes singular on a
small study. The distance here is Euclidean.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist
from scipy.special import softmax, xlogy

from moodwave.errors import MoodwaveError
from moodwave.events import Array

FUZZINESS = 1.3
TRIALS = 10
MOST_ITERATIONS = 300
TOLERANCE = 1e-4


class Clustering(NamedTuple):
    centres: Array
    memberships: Array
    """Shaped `(points, clusters)`; each row adds up to 1."""
    objective: float


def fuzzy_c_means(
    points: Array, clusters: int, fuzziness: float = FUZZINESS, seed: int = 0
) -> Clustering:
    """The best of `TRIALS` runs on `(points, features)`, each begun from other points."""
    distinct = np.unique(points, axis=0)
    if not 2 <= clusters <= len(distinct):
        raise MoodwaveError(f"{len(distinct)} distinct points cannot form {clusters} clusters")
    random = np.random.default_rng(seed)
    starts = (random.choice(distinct, clusters, replace=False) for _ in range(TRIALS))
    return min(
        (_descend(points, centres, fuzziness) for centres in starts), key=lambda c: c.objective
    )


def _descend(points: Array, centres: Array, fuzziness: float) -> Clustering:
    before = np.zeros((len(points), len(centres)))
    for _ in range(MOST_ITERATIONS):
        squares = cdist(points, centres, "sqeuclidean")
        memberships = softmax(-np.log(squares + 1e-30) / (fuzziness - 1), axis=1)
        weights = memberships**fuzziness
        if np.abs(memberships - before).max() < TOLERANCE:
            break
        before, centres = memberships, weights.T @ points / weights.sum(axis=0)[:, None]
    return Clustering(centres, memberships, float(np.sum(weights * squares)))


def fuzziness_index(memberships: Array) -> float:
    """FPI: 0 for crisp memberships and 1 for uniform ones."""
    count, clusters = memberships.shape
    return float(1 - (clusters * np.sum(memberships**2) / count - 1) / (clusters - 1))


def partition_entropy(memberships: Array) -> float:
    """MPE: 0 for crisp memberships and 1 for uniform ones."""
    count, clusters = memberships.shape
    return float(abs(xlogy(memberships, memberships).sum()) / count / np.log(clusters))


def xie_beni(points: Array, centres: Array, memberships: Array) -> float | None:
    """Spread within clusters over the gap between the nearest two; None if those coincide."""
    nearest = pdist(centres, "sqeuclidean").min()
    within = np.sum(memberships**2 * cdist(points, centres, "sqeuclidean")) / len(points)
    return float(within / nearest) if nearest > 1e-9 * within else None
