"""The default method: the angle between whitened mean log cross-spectra, set against a cohort.

Whitening discounts what varies within a person. One sitting cannot show what varies between
sittings, so two more terms stand in for that: the gain of each lead, and a share of whatever
varies between people, as the directions in which people differ most are those that state moves too.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import solve_triangular

from moodwave.eeg.signature import EDGES_HZ
from moodwave.events import Array

Scorer = Callable[[Array], Array]
"""From a recording's epoch vectors to one score for each enrolled person; higher is more alike."""

_BANDS = len(EDGES_HZ) - 1
_SHRINKAGE = 0.05
_GAIN_VARIANCE = 0.1
_BETWEEN_SHARE = 0.2
_LIFT = 1.5
"""Angles are seen from above the cohort's centre, at this many typical squared distances.

From the centre itself, someone who is near the average would have no steady direction.
"""
_TINY = 1e-6

_LONE_SHRINKAGE = 0.5
_STRANGERS = 400
_STRANGER_CURVES = ((0.5, 10.0), (0.4, 1.5))
"""How we assume two people's log spectra differ: by random curves of this SD and width in Hz."""
_STRANGER_SPREAD = 0.4
"""The SD of the log of the factor by which one pair of people differs more than another."""


def fit_spectral(people: Sequence[Array]) -> Scorer:
    """Enrol a cohort, each person as `(epochs, features)`."""
    means = np.array([each.mean(axis=0) for each in people])
    centre = means.mean(axis=0)
    between = np.cov(means.T, bias=True)
    whiten = _whitener(_within(people, _SHRINKAGE) + _BETWEEN_SHARE * between)
    height = np.sqrt(_LIFT * np.median(np.square((means - centre) @ whiten).sum(axis=1))) + _TINY

    def directions(points: Array) -> Array:
        lifted = np.column_stack([(points - centre) @ whiten, np.full(len(points), height)])
        return np.asarray(lifted / np.linalg.norm(lifted, axis=1, keepdims=True))

    enrolled = directions(means)
    among = _closeness(enrolled @ enrolled.T)
    usual = (among.sum(axis=1) - among.diagonal()) / (len(people) - 1)

    def score(probe: Array) -> Array:
        closeness = _closeness(enrolled @ directions(probe.mean(axis=0, keepdims=True))[0])
        return np.asarray(closeness - closeness.mean() - (usual - usual.mean()) / 2)

    return score


def fit_alone(people: Sequence[Array]) -> tuple[Scorer, Array]:
    """Enrol too few for a cohort: a scorer by whitened distance, and the scores of strangers.

    With no real strangers to calibrate on, these are drawn from a fixed assumption.
    """
    means = np.array([each.mean(axis=0) for each in people])
    whiten = _whitener(_within(people, _LONE_SHRINKAGE))

    def closeness(offsets: Array) -> Array:
        return np.asarray(-np.log(np.square(offsets @ whiten).mean(axis=1) + _TINY))

    strangers = closeness(_stranger_offsets(means.shape[1] // _BANDS))
    typical = float(np.median(strangers))
    return lambda probe: closeness(probe.mean(axis=0) - means) - typical, strangers - typical


def _closeness(cosines: Array) -> Array:
    return np.asarray(-np.log(np.maximum(1 - cosines, _TINY)))


def _within(people: Sequence[Array], shrinkage: float) -> Array:
    residuals = np.concatenate([(each - each.mean(axis=0)) / len(each) ** 0.5 for each in people])
    scatter = residuals.T @ residuals / len(people)
    gains = np.kron(np.eye(len(scatter) // _BANDS), np.full((_BANDS, _BANDS), _GAIN_VARIANCE))
    own = np.diag(shrinkage * scatter.diagonal() + _TINY)
    return np.asarray((1 - shrinkage) * scatter + own + gains)


def _whitener(covariance: Array) -> Array:
    inverse = solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True)
    return np.asarray(inverse.T, np.float32)


def _stranger_offsets(pairs: int) -> Array:
    centres_hz = np.convolve(EDGES_HZ, [0.5, 0.5], "valid")
    apart_hz = centres_hz[:, None] - centres_hz
    covariance = sum(sd**2 * np.exp(-0.5 * (apart_hz / hz) ** 2) for sd, hz in _STRANGER_CURVES)
    random = np.random.default_rng(0)
    curves = random.standard_normal((_STRANGERS, pairs, _BANDS)) @ np.linalg.cholesky(covariance).T
    sizes = random.lognormal(0, _STRANGER_SPREAD, (_STRANGERS, 1))
    return np.asarray(curves.reshape(_STRANGERS, -1) * sizes)
