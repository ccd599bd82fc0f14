"""A classifier with everything needed to apply it: labels, named features and their scaling."""

from collections.abc import Mapping
from hashlib import blake2b
from typing import Literal

import numpy as np
from msgspec import Struct

from moodwave.events import Array, encode_json
from moodwave.models.classifiers import Classifier, is_finite

FORMAT = "moodwave-model"
VERSION = 1
MOST_DEVIATIONS = 5
"""Standardised features are clipped here, so that one wild value cannot decide a label."""

Source = Literal["eeg", "activity", "bands", "table"]


class EegInput(Struct, frozen=True, kw_only=True):
    """How an epoch becomes a model's features."""

    channels: tuple[str, ...]
    feature_sets: tuple[str, ...]
    algorithm: str
    """Of the epochs it was fitted to. Other bands or another version give other numbers."""


class Scaling(Struct):
    centre: Array
    scale: Array

    def apply(self, features: Array) -> Array:
        """In deviations from the centre. What is unknown (NaN) is taken to be at the centre."""
        standardised = (np.asarray(features, float) - self.centre) / self.scale
        return np.asarray(np.nan_to_num(standardised).clip(-MOST_DEVIATIONS, MOST_DEVIATIONS))


class Model(Struct, kw_only=True):
    """What `moodwave train` writes."""

    format: str = FORMAT
    version: int = VERSION
    name: str = "model"
    method: str
    source: Source = "table"
    labels: tuple[str, ...]
    features: tuple[str, ...]
    eeg: EegInput | None = None
    participants: int = 0
    """How many people it was fitted to."""
    held_out: dict[str, float] = {}
    """How the same procedure scored on people it had not seen."""
    scaling: Scaling
    classifier: Classifier

    def __post_init__(self) -> None:
        if len(self.labels) < 2 or len(set(self.labels)) != len(self.labels):
            raise ValueError("it needs two or more distinct labels")
        centre, scale = self.scaling.centre, self.scaling.scale
        if not centre.shape == scale.shape == (len(self.features),):
            raise ValueError("`scaling` does not match `features`")
        if not (is_finite(centre, scale) and (scale > 0).all()):
            raise ValueError("`scaling` must be finite, with scales above zero")
        if not self.classifier.fits(len(self.features), len(self.labels)):
            raise ValueError("`classifier` does not lead from `features` to `labels`")
        if (self.source == "eeg") != (self.eeg is not None):
            raise ValueError("`eeg` goes with the source `eeg`, and with no other")

    def identifier(self) -> str:
        """The name and a checksum of the content, for results to carry. Compute it once."""
        return f"{self.name}@{blake2b(encode_json(self), digest_size=4).hexdigest()}"

    def predict(self, features: Array) -> Array:
        """From `(rows, features)`, with NaN for unknown, to probabilities `(rows, labels)`."""
        return self.classifier.predict(self.scaling.apply(features))

    def predict_named(self, values: Mapping[str, float | None]) -> dict[str, float] | None:
        """Each label's probability; None if fewer than half of the features are known."""
        row = np.array([[values.get(name) for name in self.features]], float)
        if 2 * np.isfinite(row).sum() < len(self.features):
            return None
        return dict(zip(self.labels, self.predict(row)[0].tolist(), strict=True))

    def influence(self, values: Mapping[str, float | None], label: str) -> dict[str, float]:
        """For each known feature, how much of the label's probability goes if it is unknown."""
        row = np.array([values.get(name) for name in self.features], float)
        rows = np.tile(row, (len(row) + 1, 1))
        np.fill_diagonal(rows, np.nan)
        chances = self.predict(rows)[:, self.labels.index(label)]
        known = np.flatnonzero(np.isfinite(row))
        return {self.features[at]: float(chances[-1] - chances[at]) for at in known}
