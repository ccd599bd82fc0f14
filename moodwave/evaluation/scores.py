"""Scores of predicted probabilities. Each is NaN if a label does not occur."""

import numpy as np
from msgspec import Struct
from scipy.stats import rankdata

from moodwave.events import Array


class Scores(Struct, frozen=True):
    balanced_accuracy: float
    auc: float
    mcc: float


def confusion(labels: Array, chances: Array) -> Array:
    """Counts, with a row for each true label and a column for each predicted one."""
    count = chances.shape[1]
    cells = np.bincount(labels * count + chances.argmax(axis=1), minlength=count**2)
    return cells.reshape(count, count)


def balanced_accuracy(labels: Array, chances: Array) -> float:
    """The mean over labels of the share that is recognised."""
    counts = confusion(labels, chances)
    totals = counts.sum(axis=1)
    return float(np.mean(counts.diagonal() / totals)) if totals.all() else np.nan


def auc(labels: Array, chances: Array) -> float:
    """The area under the ROC curve: for each label against the rest, and then averaged."""
    truth = np.eye(chances.shape[1])[labels]
    within = truth.sum(axis=0)
    if not within.all():
        return np.nan
    wins = np.sum(truth * rankdata(chances, axis=0), axis=0) - within * (within + 1) / 2
    return float(np.mean(wins / (within * (len(labels) - within))))


def mcc(labels: Array, chances: Array) -> float:
    """Matthews' correlation coefficient, for any number of labels; 0 if one is always given."""
    counts = confusion(labels, chances).astype(float)
    true, given, total = counts.sum(axis=1), counts.sum(axis=0), counts.sum()
    if not true.all():
        return np.nan
    spread = (total**2 - true @ true) * (total**2 - given @ given)
    return float((np.trace(counts) * total - true @ given) / np.sqrt(spread)) if spread else 0.0


METRICS = {"balanced_accuracy": balanced_accuracy, "auc": auc, "mcc": mcc}


def score(labels: Array, chances: Array) -> Scores:
    return Scores(**{name: metric(labels, chances) for name, metric in METRICS.items()})
