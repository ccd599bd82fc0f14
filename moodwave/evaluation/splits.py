"""Ways to hold examples out."""

import warnings
from typing import Literal

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold

from moodwave.errors import MoodwaveError
from moodwave.evaluation.examples import Examples
from moodwave.events import Array

Split = Literal["people", "recordings", "shuffled"]

MOST_LEFT_OUT_SINGLY = 100
_FOLDS_OF_MANY = 10
_PAPERS_FOLDS = 5
_UNITS = {"people": "participant", "recordings": "row", "shuffled": "example"}


def owners_of(examples: Examples, split: Split) -> Array:
    """What a split keeps together."""
    if split == "shuffled":
        return np.arange(len(examples))
    return examples.people if split == "people" else examples.rows


def folds_of(examples: Examples, split: Split, folds: int | None = None, seed: int = 0) -> Array:
    """The fold, from 0, in which each example is held out. Every label stays on the other side."""
    _, owners = np.unique(owners_of(examples, split), return_inverse=True)
    label, holders = examples.rarest(owners)
    if holders < 2:
        other = ": add another, or try --split recordings" if split == "people" else ""
        raise MoodwaveError(
            f"only one {_UNITS[split]} has the label {label!r}, so it cannot be held out{other}"
        )
    count = int(owners.max()) + 1
    if folds is None and split == "shuffled":
        folds = _PAPERS_FOLDS
    elif folds is None:
        folds = count if count <= MOST_LEFT_OUT_SINGLY else _FOLDS_OF_MANY
    return owners if folds >= count else grouped_folds(examples.labels, owners, folds, seed)


def tuning_owners(examples: Examples) -> Array | None:
    """What to hold out when choosing a setting: people, or else rows; None if too few of both."""
    for owners in (examples.people, examples.rows):
        if examples.rarest(owners)[1] >= 2:
            return np.unique(owners, return_inverse=True)[1]
    return None


def grouped_folds(labels: Array, owners: Array, folds: int, seed: int) -> Array:
    """Folds with like shares of each label; or one per owner, if that would strand a label."""
    if folds > min(owners.max() + 1, np.bincount(labels).max()):
        return owners
    fold_of = np.empty(len(labels), int)
    splitter = StratifiedGroupKFold(folds, shuffle=True, random_state=seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # a label is rare
        for fold, (_, held) in enumerate(splitter.split(labels, labels, owners)):
            fold_of[held] = fold
    if any(np.ptp(fold_of[labels == label]) == 0 for label in np.unique(labels)):
        return owners
    return np.unique(fold_of, return_inverse=True)[1]
