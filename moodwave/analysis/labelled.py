"""Reads labelled examples: from a manifest of EEG or actigraphy, or from a table of features."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from moodwave.actigraphy.features import person_features
from moodwave.analysis.eeg_epochs import Epochs, epochs_of, samples_of
from moodwave.analysis.feature_table import is_manifest, read_feature_table
from moodwave.analysis.manifest import Entry, read_manifest
from moodwave.eeg.montage import find_channels
from moodwave.eeg.mood_features import DEFAULT_SETS, enough_usable, feature_names, feature_rows
from moodwave.errors import MoodwaveError
from moodwave.evaluation.duplicates import Fingerprint, fingerprint, identical_pairs
from moodwave.evaluation.examples import Examples, examples_of
from moodwave.events import Array
from moodwave.formats import open_recording
from moodwave.formats.uploads import UNDATED
from moodwave.models.model import EegInput, Source

MOST_EPOCHS_PER_ROW = 300
"""A longer recording is sampled evenly. More of its epochs would add time, and little else."""


@dataclass(frozen=True, kw_only=True)
class Request:
    channels: Sequence[str] | None = None
    rate_hz: float | None = None
    features: Sequence[str] | None = None
    """Feature sets for EEG; single features otherwise."""
    reference: str | None = None
    options: Mapping[str, str] = field(default_factory=dict)


class Labelled(NamedTuple):
    examples: Examples
    rows: list[str]
    """How to name each row of the examples to a person."""
    identical: list[tuple[int, int]]
    """Rows that hold the same signal."""
    warnings: list[str]


class _Row(NamedTuple):
    entry: Entry
    features: Array
    fingerprint: Fingerprint
    warnings: Sequence[str]


def read_labelled(
    path: Path, request: Request, track: Callable[[list[Entry]], Iterable[Entry]] = iter
) -> Labelled:
    if not is_manifest(path):
        examples, names, warnings = read_feature_table(path, request.features)
        return Labelled(examples, names, [], warnings)
    entries = read_manifest(path, need=("label",))
    with entries[0].blamed():
        first = open_recording(entries[0].path, request.channels, request.rate_hz)
    if first.find("activity") and not first.find("eeg"):
        return _of_activity(track(entries), request)
    return _of_eeg(track(entries), request)


def matched_epochs(
    entries: Iterable[Entry], request: Request, covariance: bool = False
) -> Iterable[tuple[Entry, Epochs]]:
    """Each row's epochs, on the channels asked for or else on the first row's, in one order."""
    channels = request.channels
    for entry in entries:
        epochs = epochs_of(
            entry, channels, request.rate_hz, request.options, request.reference, covariance
        )
        channels = channels or epochs.channels
        yield entry, epochs


def _of_eeg(entries: Iterable[Entry], request: Request) -> Labelled:
    sets = tuple(dict.fromkeys(request.features or DEFAULT_SETS))
    names: tuple[str, ...] = ()
    eeg, rows = None, []
    for entry, epochs in matched_epochs(entries, request, "covariance" in sets):
        if eeg is None:
            eeg = EegInput(channels=epochs.channels, feature_sets=sets, algorithm=epochs.algorithm)
            names = feature_names(eeg.channels, sets)
        with entry.blamed():
            order = find_channels(eeg.channels, epochs.channels)
        good = np.flatnonzero(enough_usable(epochs.usable[:, order]))
        good = good[:: max(-(-len(good) // MOST_EPOCHS_PER_ROW), 1)]
        features = feature_rows(epochs.measures, epochs.covariance_uv2, order, eeg.channels, sets)
        rows.append(_Row(entry, features[good], epochs.fingerprint, epochs.warnings))
    return _gather(rows, names, "eeg", eeg)


def _of_activity(entries: Iterable[Entry], request: Request) -> Labelled:
    if request.reference:
        raise MoodwaveError("a reference applies to EEG, and this manifest lists actigraphy")
    names, rows = tuple(request.features or ()), []
    for entry in entries:
        with entry.blamed():
            recording = open_recording(entry.path, request.channels, request.rate_hz)
            stream = recording.stream("activity")
            counts = samples_of(entry, stream)[0]
            start = stream.start or datetime.combine(UNDATED, stream.time_of_day or time.min)
            values = person_features(
                counts, 1 / stream.rate_hz, start + timedelta(seconds=entry.start_s)
            )
        names = names or tuple(values)
        if unknown := [name for name in names if name not in values]:
            raise MoodwaveError(f"there is no feature {unknown[0]!r}: use {', '.join(values)}")
        features = np.array([[values[name] for name in names]], float)
        known = features[np.isfinite(features).any(axis=1)]
        rows.append(_Row(entry, known, fingerprint(counts), recording.warnings))
    return _gather(rows, names, "activity")


def _gather(
    rows: list[_Row], names: Sequence[str], source: Source, eeg: EegInput | None = None
) -> Labelled:
    warnings = [f"{row.entry}: {text}" for row in rows for text in row.warnings]
    warnings += [
        f"{row.entry} is left out: it has no usable signal" for row in rows if not len(row.features)
    ]
    kept = [row for row in rows if len(row.features)]
    if not kept:
        raise MoodwaveError(f"no row of {rows[0].entry.manifest} has usable signal")
    examples = examples_of(
        names,
        [row.features for row in kept],
        [row.entry.fields["label"] for row in kept],
        [row.entry.participant for row in kept],
        source,
        eeg,
    )
    identical = identical_pairs([row.fingerprint for row in kept])
    return Labelled(examples, [str(row.entry) for row in kept], identical, warnings)
