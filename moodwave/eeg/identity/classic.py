"""Peng's three classifiers, each scored by the SNR of its votes over a recording's epochs.

They are plain NumPy because the live service, which must stay small, runs them too. Departures:
features are standardised on the enrolment; the paper gives no k and no network size; and half a
vote is shared among everyone, so that a unanimous vote has a finite SNR.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax

from moodwave.eeg.identity.spectral import Scorer
from moodwave.events import Array

Voter = Callable[[Array], Array]
"""From `(epochs, features)` to each epoch's vote, shared among people: `(epochs, people)`."""

NEIGHBOURS = 5
_RIDGE = 1e-2
_HIDDEN_UNITS = 32
_STEPS = 200
_STEP_SIZE = 0.3
_MOMENTUM = 0.9
_WEIGHT_DECAY = 1e-3


def snr(shares: Array) -> Array:
    """Peng's p_i² / Σ_{j≠i} p_j², for each person i."""
    squares = np.square(shares)
    return np.asarray(squares / (squares.sum() - squares))


def by_snr(train: Callable[[Array, Array], Voter]) -> Callable[[Sequence[Array]], Scorer]:
    """A way of enrolling people whose scores are the natural log of the SNR."""

    def fit(people: Sequence[Array]) -> Scorer:
        epochs = np.concatenate(people, dtype=np.float64)
        owners = np.repeat(np.eye(len(people)), [len(vectors) for vectors in people], axis=0)
        centre, spread = epochs.mean(axis=0), epochs.std(axis=0) + 1e-9
        vote = train((epochs - centre) / spread, owners)
        spare = 0.5 / len(people)
        return lambda probe: np.log(snr(vote((probe - centre) / spread).sum(axis=0) + spare))

    return fit


def nearest_neighbours(epochs: Array, owners: Array) -> Voter:
    def vote(probe: Array) -> Array:
        nearest = np.argsort(cdist(probe, epochs), axis=1, kind="stable")[:, :NEIGHBOURS]
        return np.asarray(owners[nearest].mean(axis=1))

    return vote


def fisher(epochs: Array, owners: Array) -> Voter:
    """Linear discriminants, with a small ridge since some of the 27 features repeat others."""
    means = owners.T @ epochs / owners.sum(axis=0)[:, None]
    within = np.cov((epochs - owners @ means).T) + _RIDGE * np.eye(epochs.shape[1])
    weights = np.linalg.solve(within, means.T)
    bias = -0.5 * np.sum(means.T * weights, axis=0)
    return lambda probe: softmax(probe @ weights + bias, axis=1)


def back_propagation(epochs: Array, owners: Array) -> Voter:
    """One hidden tanh layer, trained on cross-entropy by gradient descent with momentum."""
    random = np.random.default_rng(0)
    sizes = [(epochs.shape[1], _HIDDEN_UNITS), (_HIDDEN_UNITS, owners.shape[1])]
    inner, outer = (random.normal(0, size[0] ** -0.5, size) for size in sizes)
    inner_bias, outer_bias = (np.zeros(size[1]) for size in sizes)
    parameters = [inner, inner_bias, outer, outer_bias]
    velocities = [np.zeros_like(parameter) for parameter in parameters]

    def forward(inputs: Array) -> tuple[Array, Array]:
        hidden = np.tanh(inputs @ inner + inner_bias)
        return hidden, softmax(hidden @ outer + outer_bias, axis=1)

    for _ in range(_STEPS):
        hidden, votes = forward(epochs)
        error = (votes - owners) / len(epochs)
        back = error @ outer.T * (1 - hidden**2)
        gradients = [epochs.T @ back, back.sum(axis=0), hidden.T @ error, error.sum(axis=0)]
        for parameter, velocity, gradient in zip(parameters, velocities, gradients, strict=True):
            velocity *= _MOMENTUM
            velocity -= _STEP_SIZE * (gradient + _WEIGHT_DECAY * parameter)
            parameter += velocity
    return lambda probe: forward(probe)[1]
