"""Identification on the public recordings: the targets, the papers' methods and the checks.

Run `python -m benchmarks.identity`; it exits non-zero if a target is missed. `--all` adds the
other methods and leads, twenty more seeds, one person enrolled alone, and the live cost.
"""

import sys
import time
import timeit
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from benchmarks.recordings import data_folder
from moodwave.analysis.eeg_epochs import epochs_of
from moodwave.analysis.identity_recordings import Read, recording_features
from moodwave.analysis.manifest import read_manifest
from moodwave.eeg.identity import METHODS, Matcher
from moodwave.eeg.identity.spectral import Scorer
from moodwave.eeg.signature import lead_pairs, signature
from moodwave.evaluation.identity import (
    IdentityScores,
    RecordingFeatures,
    evaluate_identity,
    pooled,
    random_halves,
)
from moodwave.evaluation.identity_rates import equal_error_rate
from moodwave.evaluation.identity_trials import FEWEST_EPOCHS
from moodwave.events import Array

Case = tuple[str, str]
"""A manifest and its channels."""
Fit = Callable[[Sequence[Array]], Scorer]

TARGETS: dict[Case, tuple[float, float]] = {
    ("same-sitting", "Cz"): (0.95, 0.04),
    ("rest-to-task", "Cz,F3,F4"): (0.80, 0.09),
    ("closed-to-open", "Cz,F3,F4"): (0.65, 0.10),
}
FOREHEAD = [(manifest, "Fp1,Fp2") for manifest, _ in TARGETS]
DEFAULT = METHODS["spectral"]
SEEDS = range(1, 21)


@cache
def read(case: Case) -> list[Read]:
    entries = read_manifest(data_folder() / f"identity-{case[0]}.csv", need=("role",))
    return [(entry, epochs_of(entry, case[1].split(","))) for entry in entries]


@cache
def measure(case: Case) -> IdentityScores:
    return evaluate_identity(recording_features(read(case), DEFAULT), DEFAULT).scores


def bare_scores(
    recordings: list[RecordingFeatures], fit: Fit, clients: Sequence[str]
) -> tuple[Array, Array]:
    """Everyone's score for each client, and which are a client's own. Calibration is skipped."""
    enrol, probes = pooled(recordings, "enrol"), pooled(recordings, "probe")
    usable = np.array([len(enrol[who]) >= FEWEST_EPOCHS for who in clients])
    score = fit([enrol[who] for who in np.array(clients)[usable]])
    scores = np.full((len(probes), len(clients)), -np.inf)
    for row, probe in zip(scores, probes.values(), strict=True):
        row[usable] = score(probe) if len(probe) else -np.inf
    return scores, np.array([[who == client for client in clients] for who in probes])


def bare_eer(recordings: list[RecordingFeatures], fit: Fit, seed: int = 0) -> float:
    counted = []
    for half in random_halves(list(pooled(recordings, "enrol")), seed):
        scores, own = bare_scores(recordings, fit, half)
        wanted = own | ~own.any(axis=1, keepdims=True)
        counted.append((scores[wanted], own[wanted]))
    return equal_error_rate(*map(np.concatenate, zip(*counted, strict=True)))


def show_bare(name: str, recordings: list[RecordingFeatures], fit: Fit) -> None:
    scores, own = bare_scores(recordings, fit, list(pooled(recordings, "enrol")))
    rank1 = np.mean((scores.argmax(axis=1) == own.argmax(axis=1)) & np.isfinite(scores[own]))
    print(f"  {name:10} rank-1 {rank1:.2f} / EER {bare_eer(recordings, fit):.3f}")


def fit_lda_cosine(people: Sequence[Array]) -> Scorer:
    owners = np.repeat(np.arange(len(people)), [len(person) for person in people])
    lda = LinearDiscriminantAnalysis(solver="eigen", shrinkage="auto")
    epochs = np.concatenate(people)
    lda.fit(epochs, owners)

    def direction(vectors: Array) -> Array:
        point = (vectors.mean(axis=0) - epochs.mean(axis=0)) @ lda.scalings_[:, : len(people) - 1]
        return np.asarray(point / np.linalg.norm(point))

    enrolled = np.array([direction(person) for person in people])
    return lambda probe: enrolled @ direction(probe)


def log_spectra(case: Case) -> list[RecordingFeatures]:
    """For the plain baseline: each lead's log spectrum, in every epoch."""
    first, second = lead_pairs(len(case[1].split(",")))
    recordings = []
    for recording, (_, epochs) in zip(
        recording_features(read(case), DEFAULT), read(case), strict=True
    ):
        spectra = np.log(epochs.signature[:, first == second] + 1e-6)
        recordings.append(replace(recording, vectors=spectra.reshape(len(spectra), -1)))
    return recordings


def check_targets() -> bool:
    met = []
    for case, (rank1, eer) in TARGETS.items():
        scores = measure(case)
        met.append(scores.rank1 >= rank1 and scores.eer is not None and scores.eer <= eer)
        verdict = "met" if met[-1] else "MISSED"
        figures = f"rank-1 {scores.rank1:.2f} / EER {scores.eer:.3f}"
        print(f"{_name(case)} {figures}, target {rank1:.2f} / {eer:.2f}: {verdict}")
    return all(met)


def compare_methods(case: Case) -> None:
    scores = measure(case)
    print(f"\n{_name(case)}")
    for name, method in METHODS.items():
        show_bare(name, recording_features(read(case), method), method.fit)
    show_bare("lda-cosine", log_spectra(case), fit_lda_cosine)
    intervals = np.round([scores.rank1_interval, scores.eer_interval or (np.nan, np.nan)], 3)
    print(f"  95% intervals {intervals.tolist()}, open-set EER {scores.open_set_eer:.3f}")
    print(f"  half enrolled: clients {_shares(scores.clients)}")
    print(f"  half enrolled: outsiders {_shares(scores.outsiders)}")
    recordings = recording_features(read(case), DEFAULT)
    enrol_alone(recordings)
    if case in TARGETS:
        rates = np.array([bare_eer(recordings, DEFAULT.fit, seed) for seed in SEEDS])
        print(
            f"  EER over {len(rates)} more seeds: mean {rates.mean():.3f}, {rates.min():.3f} to "
            f"{rates.max():.3f}; {np.sum(rates <= TARGETS[case][1])} meet the target"
        )


def enrol_alone(recordings: list[RecordingFeatures]) -> None:
    probes = [
        recording
        for recording in recordings
        if recording.role == "probe" and len(recording.vectors)
    ]
    verdicts: dict[str, list[str]] = {"clients": [], "outsiders": []}
    for recording in (
        candidate
        for candidate in recordings
        if candidate.role == "enrol" and len(candidate.vectors) > 1
    ):
        matcher = Matcher(DEFAULT, {recording.participant: recording.vectors})
        for probe in probes:
            group = "clients" if probe.participant == recording.participant else "outsiders"
            verdicts[group].append(matcher.judge(probe.vectors, matcher.people, 0.05).verdict)
    for group, found in verdicts.items():
        shares = {name: found.count(name) / len(found) for name in sorted(set(found))}
        print(f"  one enrolled: {group} {_shares(shares)}")


def time_live_work() -> None:
    epochs = np.random.default_rng(0).normal(size=(64, 3, 1024)).astype(np.float32)
    recordings = recording_features(read(("rest-to-task", "Cz,F3,F4")), DEFAULT)
    people = {
        recording.participant: recording.vectors
        for recording in recordings
        if recording.role == "enrol"
    }
    signing_ms = _least_cpu_ms(lambda: signature(epochs, 256, ("Cz", "F3", "F4"))) / len(epochs)
    fitting_ms = _least_cpu_ms(lambda: Matcher(DEFAULT, people))
    print(f"\nSignature, 3 leads at 256 Hz: {signing_ms:.3f} ms an epoch")
    print(f"Fit and calibration, {len(people)} people: {fitting_ms:.0f} ms a recording")


def _least_cpu_ms(work: Callable[[], object]) -> float:
    return 1e3 * min(timeit.repeat(work, timer=time.process_time, number=1, repeat=30))


def _name(case: Case) -> str:
    return f"{case[0]} on {case[1]}:"


def _shares(shares: dict[str, float] | None) -> str:
    return ", ".join(f"{name} {share:.1%}" for name, share in (shares or {}).items())


if __name__ == "__main__":
    all_met = check_targets()
    if "--all" in sys.argv[1:]:
        for each_case in (*TARGETS, *FOREHEAD):
            compare_methods(each_case)
        time_live_work()
    sys.exit(not all_met)
