"""The default classifier for EEG: a ridge discriminant per family of features, then a blend.

A thousand covariances would drown three ratios in one model, and no single penalty suits both. So
each family gets its own penalty, and its say in the blend, from how it scores on people it was not
fitted to. Those scores are exact for leaving out each person, and cost one eigendecomposition. The
blend is fitted by log loss, which also calibrates the probabilities. It is all linear.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from moodwave.evaluation.examples import Examples
from moodwave.evaluation.splits import tuning_owners
from moodwave.events import Array
from moodwave.models.classifiers import Layer, Layers

PENALTIES = (0.003, 0.03, 0.3)
"""As shares of the features' total sum of squares."""
_BLEND_PENALTY = 0.02


class Member(NamedTuple):
    layer: Layer
    held_out: Array
    """The scores of each example when its owner is left out, shaped `(examples, labels)`."""


def fit_stacked(examples: Examples, seed: int = 0) -> Layers:
    """Fit standardised examples."""
    weights, count = examples.weights(), len(examples.label_names)
    targets = np.eye(count)[examples.labels] - 1 / count
    owners = tuning_owners(examples)
    owners = np.arange(len(examples)) if owners is None else owners
    families = np.array([name.partition(":")[0] if ":" in name else "" for name in examples.names])
    columns = [np.flatnonzero(families == family) for family in np.unique(families)]
    members = [
        min(
            ridge_path(examples.features[:, subset], targets, weights, owners),
            key=lambda member: weights @ np.square(member.held_out - targets).sum(axis=1),
        )
        for subset in columns
    ]
    says = _blend(np.array([fitted.held_out for fitted in members]), targets, weights, owners)
    layer = Layer(np.zeros((len(families), count)), np.zeros(count))
    for say, member, subset in zip(says, members, columns, strict=True):
        layer.weights[subset] = say * member.layer.weights
        layer.bias += say * member.layer.bias
    return Layers([layer])


def ridge_path(features: Array, targets: Array, weights: Array, owners: Array) -> list[Member]:
    """Weighted ridge regression with a free intercept, for each of `PENALTIES`."""
    root, centre = np.sqrt(weights)[:, None], np.average(features, axis=0, weights=weights)
    design, goal = root * (features - centre), root * targets
    squares, basis = _left_singular(design)
    basis = np.hstack([basis, root / np.linalg.norm(root)])
    along, mean = basis.T @ goal, np.average(targets, axis=0, weights=weights)
    groups = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
    members = []
    for relative in PENALTIES:
        penalty = relative * features.size
        kept = np.append(squares / (squares + penalty), 1)
        residuals = goal - basis @ (kept[:, None] * along)
        slopes = design.T @ residuals / penalty
        half_hat = basis * np.sqrt(kept)
        for group in groups:
            residuals[group] = _left_out(half_hat[group], residuals[group])
        members.append(Member(Layer(slopes, mean - centre @ slopes), targets - residuals / root))
    return members


def _left_singular(design: Array) -> tuple[Array, Array]:
    """Squared singular values and left singular vectors, from the smaller Gram matrix."""
    wide = design.shape[1] > len(design)
    squares, vectors = np.linalg.eigh(design @ design.T if wide else design.T @ design)
    kept = squares > 1e-9 * max(squares[-1], 1)
    squares, vectors = squares[kept], vectors[:, kept]
    return squares, vectors if wide else design @ vectors / np.sqrt(squares)


def _left_out(half_hat: Array, residuals: Array) -> Array:
    """A group's residuals had it been left out: (I − H)⁻¹ e, by the smaller of two systems."""
    examples, rank = half_hat.shape
    if examples <= rank:
        return np.linalg.solve(np.eye(examples) - half_hat @ half_hat.T, residuals)
    inner = np.linalg.solve(np.eye(rank) - half_hat.T @ half_hat, half_hat.T @ residuals)
    return np.asarray(residuals + half_hat @ inner)


def _blend(scores: Array, targets: Array, weights: Array, owners: Array) -> Array:
    """A say for each member, never negative: one that does worse than chance is ignored."""
    truth, shares = targets > 0, weights[:, None] / weights.sum()
    penalty = _BLEND_PENALTY / (owners.max() + 1)

    def loss(says: Array) -> tuple[float, Array]:
        logs = log_softmax(np.tensordot(says, scores, 1), axis=1)
        slope = np.tensordot(scores, shares * (np.exp(logs) - truth), 2)
        return -np.sum(shares * logs * truth) + penalty * says @ says, slope + 2 * penalty * says

    start = np.ones(len(scores))
    return np.asarray(minimize(loss, start, jac=True, bounds=[(1e-3, None)] * len(start)).x)
