"""Labels on the public recordings: the two targets, and their controls with shuffled labels.

Run `python -m benchmarks.labels`; it exits non-zero if a target is missed or a control is not at
chance. `--all` adds the papers' methods, and recordings that played no part in choosing ours.
"""

import argparse
import csv
import sys
import tempfile
from pathlib import Path

from benchmarks.recordings import data_folder
from moodwave.analysis.labelled import ExampleOptions, read_labelled
from moodwave.evaluation.examples import Examples
from moodwave.evaluation.labels import Evaluation, chance_level, evaluate

FOREHEAD = ("Fp1", "Fp2")
TARGETS = {"depression": (FOREHEAD, "auc", 0.90), "rest-task": (None, "balanced_accuracy", 0.70)}
CHANCE_WITHIN = 0.1


def read(manifest: str | Path, request: ExampleOptions) -> Examples:
    path = data_folder() / f"labels-{manifest}.csv" if isinstance(manifest, str) else manifest
    labelled = read_labelled(path, request)
    for one, other in labelled.identical:
        print(f"  identical: {labelled.rows[one]} and {labelled.rows[other]}")
    return labelled.examples


def report(name: str, result: Evaluation) -> None:
    intervals = {key: interval or (0, 1) for key, interval in result.intervals().items()}
    figures = [
        f"{key} {getattr(result.scores, key):.3f} ({low:.2f} to {high:.2f})"
        for key, (low, high) in intervals.items()
    ]
    per_epoch = result.example_scores.balanced_accuracy
    print(f"{name}: {', '.join(figures)}; balanced accuracy per epoch {per_epoch:.3f}", flush=True)


def check_targets(permutations: int) -> bool:
    met = True
    for manifest, (channels, metric, target) in TARGETS.items():
        result = evaluate(read(manifest, ExampleOptions(channels=channels)))
        report(manifest, result)
        chance = chance_level(result, permutations)
        real, mean, highest, p_value = (
            getattr(scores, metric)
            for scores in (result.scores, chance.mean, chance.highest, chance.p_value)
        )
        passed = real >= target and abs(mean - 0.5) <= CHANCE_WITHIN
        print(
            f"  {metric} target {target:.2f}: {'met' if passed else 'MISSED'}. Labels shuffled "
            f"{permutations} times: mean {mean:.3f}, highest {highest:.3f}, p = {p_value:.3f}",
            flush=True,
        )
        met &= passed
    return met


def compare_methods() -> None:
    for manifest, (channels, _, _) in TARGETS.items():
        reference = None if channels else "laplacian"
        alree = read(
            manifest, ExampleOptions(channels=channels, features=["alree"], reference=reference)
        )
        for classifier in ("knn", "lda", "network"):
            report(f"{manifest}, ALREE, {classifier}", evaluate(alree, classifier))
        report(f"{manifest}, ALREE, knn, shuffled epochs", evaluate(alree, "knn", "shuffled"))


def check_other_recordings() -> None:
    """The same people in other files: eyes open, and a minute on five channels."""
    cases = [
        ("depression", "_closed", "_open", FOREHEAD, ""),
        ("rest-task", "eegmat19/", "eegmat/", None, "60"),
    ]
    for manifest, old, new, channels, duration_s in cases:
        with (data_folder() / f"labels-{manifest}.csv").open(encoding="utf-8") as file:
            rows = [
                (path, row["participant"], row["label"], duration_s)
                for row in csv.DictReader(file)
                if (path := data_folder() / row["path"].replace(old, new)).exists()
            ]
        with tempfile.TemporaryDirectory() as folder:
            changed = Path(folder, "manifest.csv")
            with changed.open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows([("path", "participant", "label", "duration_s"), *rows])
            result = evaluate(read(changed, ExampleOptions(channels=channels)))
        report(f"{manifest}, {new.strip('_/')}, {len(rows)} rows", result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all", action="store_true")
    parser.add_argument("--permutations", type=int, default=50)
    arguments = parser.parse_args()
    met = check_targets(arguments.permutations)
    if arguments.all:
        check_other_recordings()
        compare_methods()
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
