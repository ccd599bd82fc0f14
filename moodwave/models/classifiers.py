"""The fitted part of a model: from standardised features to the probability of each label."""

import numpy as np
from msgspec import Struct

from moodwave.events import Array

_ROWS_AT_ONCE = 256


class Layer(Struct, forbid_unknown_fields=True):
    weights: Array
    """Shaped `(inputs, outputs)`."""
    bias: Array


class Layers(Struct, tag="layers", tag_field="kind", forbid_unknown_fields=True):
    """Tanh layers and then a softmax. One layer is logistic regression or LDA."""

    layers: list[Layer]

    def predict(self, standardised: Array) -> Array:
        values = standardised
        for layer in self.layers[:-1]:
            values = np.tanh(values @ layer.weights + layer.bias)
        scores = values @ self.layers[-1].weights + self.layers[-1].bias
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))

    def fits(self, features: int, labels: int) -> bool:
        """Whether the arrays are finite, and lead from this many features to this many labels."""
        width = features
        for layer in self.layers:
            if layer.bias.ndim != 1 or layer.weights.shape != (width, len(layer.bias)):
                return False
            width = len(layer.bias)
        finite = all(is_finite(layer.weights, layer.bias) for layer in self.layers)
        return bool(self.layers) and finite and width == labels


class Neighbours(Struct, tag="neighbours", tag_field="kind", forbid_unknown_fields=True):
    """A vote among the `k` nearest examples. It holds the examples, so it is personal data."""

    k: int
    points: Array
    votes: Array
    """What each point adds to each label, shaped `(points, labels)`."""

    def predict(self, standardised: Array) -> Array:
        lengths = np.square(self.points).sum(axis=1)
        votes = np.empty((len(standardised), self.votes.shape[1]))
        for start in range(0, len(standardised), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            distances = lengths - 2 * standardised[rows] @ self.points.T
            nearest = np.argpartition(distances, self.k - 1, axis=1)[:, : self.k]
            closest = distances.argmin(axis=1)  # which breaks a tied vote
            votes[rows] = self.votes[nearest].sum(axis=1) + 1e-6 * self.votes[closest]
        return np.asarray(votes / votes.sum(axis=1, keepdims=True))

    def fits(self, features: int, labels: int) -> bool:
        return (
            self.points.shape[1:] == (features,)
            and self.votes.shape == (len(self.points), labels)
            and 1 <= self.k <= len(self.points)
            and is_finite(self.points, self.votes)
            and bool((self.votes >= 0).all() and self.votes.any(axis=1).all())
        )


Classifier = Layers | Neighbours


def is_finite(*blocks: Array) -> bool:
    """Whether every value is small enough for sums of products to stay finite."""
    return all(bool((np.abs(block) < 1e100).all()) for block in blocks)
