"""Reads a manifest, or one recording, for the choice of channels."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from moodwave.analysis.feature_table import is_manifest
from moodwave.analysis.labelled import ExampleOptions, matched_epochs
from moodwave.analysis.manifest import ManifestEntry, read_manifest
from moodwave.eeg import channel_ranking as ranking
from moodwave.eeg.montage import find_channels
from moodwave.errors import MoodwaveError
from moodwave.events import Array

_BEST_PAIRS = (2, 4)
"""Rizon et al. compare their best two and best four pairs with the whole cap."""


@dataclass(frozen=True)
class ChannelStudy:
    channels: tuple[str, ...]
    pairs: list[ranking.Pair]
    people: int
    warnings: list[str]
    values: Array
    """The alpha feature to cluster, shaped `(epochs, channels)`."""
    labels: Array

    def usual_sets(self) -> list[Sequence[str]]:
        sides = [side for pair in self.pairs for side in (pair.left, pair.right)]
        sizes = sorted({min(2 * count, len(sides)) for count in _BEST_PAIRS} - {len(self.channels)})
        return [*(sides[:size] for size in sizes), self.channels]

    def partition(
        self, channels: Sequence[str], clusters: int, seed: int
    ) -> ranking.ClusterValidity:
        rows = find_channels(channels, self.channels)
        return ranking.partition(self.values[:, rows], channels, self.labels, clusters, seed)


def study_channels(
    path: Path,
    request: ExampleOptions,
    feature: str,
    track: Callable[[list[ManifestEntry]], Iterable[ManifestEntry]] = iter,
) -> ChannelStudy:
    if feature not in ranking.CLUSTER_FEATURES:
        raise MoodwaveError(
            f"there is no feature {feature!r}: use {', '.join(ranking.CLUSTER_FEATURES)}"
        )
    channels: tuple[str, ...] = ()
    parts, warnings = [], []
    for entry, epochs in matched_epochs(track(_entries(path)), request):
        channels = channels or epochs.channels
        with entry.blamed():
            order = find_channels(channels, epochs.channels)
        owner = np.tile([entry.participant, entry.fields.get("label", "")], (len(epochs.usable), 1))
        shares = ranking.alpha_shares(epochs.measures)[:, order]
        parts.append((owner, shares, ranking.alpha_feature(epochs.measures, feature)[:, order]))
        warnings += [f"{entry.path.name}: {text}" for text in epochs.warnings]
    owners, shares, values = map(np.concatenate, zip(*parts, strict=True))
    people, labels = owners.T
    pairs = ranking.rank_pairs(shares, channels, people, labels)
    return ChannelStudy(channels, pairs, len(np.unique(people)), warnings, values, labels)


def _entries(path: Path) -> list[ManifestEntry]:
    listed = False
    with suppress(MoodwaveError):  # not a table: the reader of recordings will say what it is
        listed = is_manifest(path)
    if listed:
        return read_manifest(path)
    return [
        ManifestEntry(
            manifest=path, line=0, path=path, participant="", start_s=0, end_s=None, fields={}
        )
    ]
