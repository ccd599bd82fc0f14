"""The default method: the distance between whitened mean log cross-spectra, set against a cohort.

Whitening discounts what varies within a person. One sitting cannot show what varies between
sittings, so more terms stand in for that: gain, muscle tone, eye movement and slow tilts of the
spectrum, and a share of what varies between people, as state moves the EEG in the same directions.
"""

from collections.abc import Callable, Sequence

import numpy as np

from moodwave.eeg.signature import EDGES_HZ
from moodwave.events import Array

Scorer = Callable[[Array], Array]
"""From a recording's epoch vectors to one score for each enrolled person; higher is more alike."""

_HZ = np.convolve(EDGES_HZ, [0.5, 0.5], "valid")
_SHRINKAGE = 0.05
_BETWEEN_SHARE = 0.1
_LIFT = 2.0
"""People are compared by direction, as seen from this many typical squared distances above the
cohort's centre. From the centre itself, someone near the average would have no steady direction."""
_OUTLYING = 3.0
"""Beyond this many typical squared differences a feature counts by its logarithm, so that one
moved peak does not outweigh the rest of the spectrum."""
_RIVAL_SHARE = 0.75
"""A score is set against this share of the other people: the most distant ones only add noise."""
_TINY = 1e-6

_LONE_SHRINKAGE = 0.5
_STRANGERS = 400
_STRANGER_SPREAD = 0.25
"""The SD of the log of the factor by which one pair of people differs more than another."""


def _curves(variance: float, width_hz: float) -> Array:
    """The covariance, across bands, of random smooth curves."""
    return np.asarray(variance * np.exp(-0.5 * ((_HZ[:, None] - _HZ) / width_hz) ** 2))


_MUSCLE, _EYES = np.clip((_HZ - 15) / 30, 0, 1), np.exp(-_HZ / 3)
_BETWEEN_SITTINGS = (
    0.02 + 0.1 * np.outer(_MUSCLE, _MUSCLE) + np.outer(_EYES, _EYES) + _curves(0.02, 8)
)
_BETWEEN_STRANGERS = _curves(0.25, 10) + _curves(0.15, 1.5)
"""Both are assumed covariances of log power, in nats²."""


def fit_spectral(people: Sequence[Array]) -> Scorer:
    """Enrol a cohort, each person as `(epochs, features)`."""
    means = np.array([vectors.mean(axis=0) for vectors in people])
    centre = means.mean(axis=0)
    whiten = _whitener(_within(people, _SHRINKAGE) + _BETWEEN_SHARE * np.cov(means.T, bias=True))
    spreads = np.square((means - centre) @ whiten).sum(axis=1) + _TINY
    height2 = _LIFT * np.median(spreads)
    typical = spreads.mean() / len(centre) / (height2 + spreads.mean())

    def directions(points: Array) -> Array:
        lifted = np.column_stack([(points - centre) @ whiten, np.full(len(points), height2**0.5)])
        return np.asarray(lifted / np.linalg.norm(lifted, axis=1, keepdims=True))

    enrolled = directions(means)
    among = np.array([_closeness(enrolled - direction, typical) for direction in enrolled])
    # Some people resemble many others, and so do some recordings: neither should gain by it.
    usual = _mean_of_rivals(among)
    handicap = (usual - usual.mean()) / 2

    def score(probe: Array) -> Array:
        closeness = _closeness(enrolled - directions(probe.mean(axis=0, keepdims=True)), typical)
        rivals = _mean_of_rivals(closeness[None])
        return np.asarray(closeness - rivals - handicap)

    return score


def fit_alone(people: Sequence[Array]) -> tuple[Scorer, Array]:
    """Enrol too few for a cohort: a scorer by whitened distance, and the scores of strangers.

    With no real strangers to calibrate on, these are drawn from a fixed assumption.
    """
    means = np.array([vectors.mean(axis=0) for vectors in people])
    whiten = _whitener(_within(people, _LONE_SHRINKAGE))
    offsets = _stranger_offsets(means.shape[1] // len(_HZ)) @ whiten
    typical = float(np.median(np.square(offsets).mean(axis=1))) / 2
    strangers = _closeness(offsets, typical)
    middle = float(np.median(strangers))

    def score(probe: Array) -> Array:
        return _closeness((probe.mean(axis=0) - means) @ whiten, typical) - middle

    return score, strangers - middle


def _closeness(differences: Array, typical_square: float) -> Array:
    distances = np.log1p(np.square(differences) / (_OUTLYING * typical_square)).mean(axis=1)
    return np.asarray(-np.log(distances + _TINY))


def _mean_of_rivals(closeness: Array) -> Array:
    """For each person, the mean of the higher values in their row, or in the one row given,
    leaving out their own."""
    others = np.where(np.eye(closeness.shape[1], dtype=bool), -np.inf, closeness)
    rivals = round(_RIVAL_SHARE * (len(others) - 1))
    return np.asarray(np.sort(others)[:, -rivals:].mean(axis=1))


def _within(people: Sequence[Array], shrinkage: float) -> Array:
    residuals = np.concatenate(
        [(vectors - vectors.mean(axis=0)) / len(vectors) ** 0.5 for vectors in people]
    )
    scatter = residuals.T @ residuals / len(people)
    unseen = np.kron(np.eye(len(scatter) // len(_HZ)), _BETWEEN_SITTINGS)
    own = np.diag(shrinkage * scatter.diagonal() + _TINY)
    return np.asarray((1 - shrinkage) * scatter + own + unseen)


def _whitener(covariance: Array) -> Array:
    """The symmetric inverse root, which keeps each whitened feature close to one band."""
    variances, axes = np.linalg.eigh(covariance)
    return np.asarray(axes / np.sqrt(np.maximum(variances, _TINY)) @ axes.T, np.float32)


def _stranger_offsets(pairs: int) -> Array:
    random = np.random.default_rng(0)
    shape = np.linalg.cholesky(_BETWEEN_STRANGERS + _TINY * np.eye(len(_HZ))).T
    curves = random.standard_normal((_STRANGERS, pairs, len(_HZ))) @ shape
    sizes = random.lognormal(0, _STRANGER_SPREAD, (_STRANGERS, 1))
    return np.asarray(curves.reshape(_STRANGERS, -1) * sizes)
