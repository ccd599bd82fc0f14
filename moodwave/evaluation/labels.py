"""How well labels are told apart on examples that no part of the fitting has seen."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from msgspec import Struct

from moodwave.evaluation.examples import Examples
from moodwave.evaluation.fitting import default_classifier, train
from moodwave.evaluation.intervals import Interval, bootstrap, wilson
from moodwave.evaluation.scores import METRICS, Scores, confusion, score
from moodwave.evaluation.splits import Split, folds_of
from moodwave.events import Array

Track = Callable[[range], Iterable[int]]
"""Wraps a loop, to show its progress."""


class LabelRates(Struct):
    rows: int
    people: int
    recall: float
    recall_interval: Interval
    precision: float | None
    """None if the label was never given."""


class Chance(Struct):
    """The same procedure with the labels shuffled."""

    permutations: int
    mean: Scores
    highest: Scores
    p_value: Scores
    """The share of runs, the real one among them, that scored at least as high as it did."""


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """Scores count one decision per row, from the mean probabilities of its examples."""

    examples: Examples
    classifier: str
    split: Split
    fold_of: Array
    """The fold in which each example was held out."""
    scores: Scores
    example_scores: Scores
    labels: Array
    people: Array
    chances: Array
    """Held-out probabilities, shaped `(rows, labels)`."""

    @property
    def folds(self) -> int:
        return int(self.fold_of.max()) + 1

    def separates(self, row: int, other: int) -> bool:
        """Whether any of one row was tested on a model fitted to any of the other."""
        return bool(np.ptp(self.fold_of[np.isin(self.examples.rows, (row, other))]))

    @property
    def confusion(self) -> Array:
        return confusion(self.labels, self.chances)

    def intervals(self, seed: int = 0) -> dict[str, Interval | None]:
        """For each score, from drawing whole people with replacement."""

        def on_rows(name: str, rows: Array) -> float:
            return METRICS[name](self.labels[rows], self.chances[rows])

        return {name: bootstrap(partial(on_rows, name), self.people, seed=seed) for name in METRICS}

    def per_label(self) -> dict[str, LabelRates]:
        """The interval counts people, not rows, since one person's rows are alike."""
        counts, rates = self.confusion, {}
        for at, name in enumerate(self.examples.label_names):
            right, rows, given = int(counts[at, at]), int(counts[at].sum()), counts[:, at].sum()
            people = len(np.unique(self.people[self.labels == at]))
            interval = wilson(right / rows * people, people)
            precision = float(right / given) if given else None
            rates[name] = LabelRates(rows, people, right / rows, interval, precision)
        return rates


def evaluate(
    examples: Examples,
    classifier: str | None = None,
    split: Split = "people",
    folds: int | None = None,
    seed: int = 0,
    track: Track = iter,
) -> Evaluation:
    """Hold out each fold in turn, and fit everything afresh on the rest."""
    classifier = classifier or default_classifier(examples)
    fold_of = folds_of(examples, split, folds, seed)
    chances = np.empty((len(examples), len(examples.label_names)))
    for fold in track(range(fold_of.max() + 1)):
        held = fold_of == fold
        model = train(examples.take(~held), classifier, seed)
        chances[held] = model.predict(examples.features[held])
    _, first, sizes = np.unique(examples.rows, return_index=True, return_counts=True)
    of_rows = np.add.reduceat(chances, first) / sizes[:, None]
    return Evaluation(
        examples=examples,
        classifier=classifier,
        split=split,
        fold_of=fold_of,
        scores=score(examples.labels[first], of_rows),
        example_scores=score(examples.labels, chances),
        labels=examples.labels[first],
        people=examples.people[first],
        chances=of_rows,
    )


def chance_level(real: Evaluation, permutations: int, seed: int = 0, track: Track = iter) -> Chance:
    """Repeat an evaluation, tuning and all, on shuffled labels."""
    random, runs = np.random.default_rng(seed), []
    for _ in track(range(permutations)):
        shuffled = shuffle_labels(real.examples, random)
        scores = evaluate(shuffled, real.classifier, real.split, real.folds, seed).scores
        runs.append([getattr(scores, name) for name in METRICS])
    as_high = np.array(runs) >= [getattr(real.scores, name) for name in METRICS]
    return Chance(
        permutations,
        mean=Scores(*np.mean(runs, axis=0).tolist()),
        highest=Scores(*np.max(runs, axis=0).tolist()),
        p_value=Scores(*((as_high.sum(axis=0) + 1) / (permutations + 1)).tolist()),
    )


def shuffle_labels(examples: Examples, random: np.random.Generator) -> Examples:
    """Break the tie between signal and label, and keep the design of the study.

    People who have one label swap it with each other. Anyone else's move among their own rows.
    """
    _, first, row_of = np.unique(examples.rows, return_index=True, return_inverse=True)
    labels, people = examples.labels[first], examples.people[first]
    rows_of = [np.flatnonzero(people == person) for person in np.unique(people)]
    steady = [rows for rows in rows_of if np.ptp(labels[rows]) == 0]
    shuffled = labels.copy()
    for rows in rows_of:
        shuffled[rows] = random.permutation(labels[rows])
    for rows, other in zip(steady, random.permutation(len(steady)), strict=True):
        shuffled[rows] = labels[steady[other][0]]
    return replace(examples, labels=shuffled[row_of])
