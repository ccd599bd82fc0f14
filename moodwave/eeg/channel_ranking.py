"""Rizon et al.'s choice of channels: left-right pairs ranked by their alpha asymmetry ratios.

A pair's rank is the number of people in whom its ratio has one sign under every label. That finds
steady asymmetry, which need not tell the labels apart, so `label_effect` is given beside it. The
paper leaves ties open; here the larger ratio wins. Alpha is cut from the DFT, not by a Butterworth
filter, so AVR and AAR differ only by the taper of the spectrum (Parseval's theorem).
"""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct
from sklearn.metrics import adjusted_rand_score

from moodwave.eeg import fuzzy
from moodwave.eeg.bands import ALPHA
from moodwave.eeg.features import FEATURE_SETS, feature_set
from moodwave.eeg.montage import parse_label, symmetric_pairs
from moodwave.errors import MoodwaveError
from moodwave.events import Array
from moodwave.events.eeg import Measures

CLUSTER_FEATURES = ("normalised_energy", "energy", "power", "entropy")
_MOST_POINTS = 2000


class Pair(Struct, kw_only=True):
    left: str
    right: str
    avr_rank: int
    aar_rank: int
    avr: float
    """(left − right) / (left + right) of alpha variance: the mean over people and labels."""
    aar: float
    """The same, of alpha spectral power."""
    label_effect: float | None
    """The share of AAR's variance that the label explains; None with one label."""


class ClusterValidity(Struct, kw_only=True):
    """How clearly one set of channels falls into clusters. Lower indices are clearer."""

    channels: tuple[str, ...]
    clusters: int
    fpi: float
    mpe: float
    xie_beni: float | None
    objective: float
    label_agreement: float | None
    """The adjusted Rand index of clusters and labels: 0 is chance; None with one label."""


def alpha_shares(measures: Measures) -> Array:
    """`(epochs, channels, 2)`: alpha variance and power, as if each channel had unit variance."""
    power = measures.band_power_uv2
    variance = alpha_feature(measures, "peng", "alpha_variance_uv2")
    return np.asarray(np.stack([variance, power[..., ALPHA]], -1) / power.sum(-1, keepdims=True))


def alpha_feature(measures: Measures, name: str, column: str = "alpha") -> Array:
    return feature_set(measures, name)[..., FEATURE_SETS[name].index(column)]


def rank_pairs(shares: Array, channels: Sequence[str], people: Array, labels: Array) -> list[Pair]:
    """Every pair with usable signal, best first, from `alpha_shares` and whose each epoch is."""
    if not symmetric_pairs(channels):
        raise MoodwaveError(f"there is no left and right pair among {', '.join(channels)}")
    cells, cell_of = np.unique(np.stack([people, labels], axis=1), axis=0, return_inverse=True)
    ranked = []
    for rows in symmetric_pairs(channels):
        sums = np.zeros((len(cells), 2, 2))
        known = np.isfinite(shares[:, rows]).all(axis=(1, 2))
        np.add.at(sums, cell_of.ravel()[known], shares[:, rows][known])
        seen = sums.all(axis=(1, 2))
        if not seen.any():
            continue
        (left, right), (who, label) = sums[seen].swapaxes(0, 1), cells[seen].T
        ratios = (left - right) / (left + right)
        signs = [np.sign(ratios[who == person]).mean(axis=0) for person in np.unique(who)]
        avr_rank, aar_rank = np.sum(np.abs(signs) == 1, axis=0).tolist()
        pair = Pair(
            left=parse_label(channels[rows[0]]).name,
            right=parse_label(channels[rows[1]]).name,
            avr_rank=avr_rank,
            aar_rank=aar_rank,
            avr=float(ratios[:, 0].mean()),
            aar=float(ratios[:, 1].mean()),
            label_effect=_label_effect(ratios[:, 1], who, label),
        )
        ranked.append((avr_rank + aar_rank, np.abs(ratios).mean(), pair))
    if not ranked:
        raise MoodwaveError("no left and right pair has usable signal")
    return [pair for *_, pair in sorted(ranked, key=lambda ranking: ranking[:2], reverse=True)]


def _label_effect(ratios: Array, people: Array, labels: Array) -> float | None:
    """Eta squared. Where people have several labels, each person's own level is taken out first."""

    def means_by(groups: Array, values: Array) -> Array:
        _, group_of, sizes = np.unique(groups, return_inverse=True, return_counts=True)
        return np.asarray((np.bincount(group_of, values) / sizes)[group_of])

    repeated = len(np.unique(people)) < len(people)
    centred = ratios - (means_by(people, ratios) if repeated else ratios.mean())
    if len(np.unique(labels)) in (1, len(labels)) or not centred.any():
        return None
    return float(np.sum(means_by(labels, centred) ** 2) / np.sum(centred**2))


def partition(
    values: Array, channels: Sequence[str], labels: Array, clusters: int, seed: int = 0
) -> ClusterValidity:
    """Cluster the epochs of `(epochs, channels)` that are wholly known, each scaled to 0 to 1."""
    known = np.flatnonzero(np.isfinite(values).all(axis=1))
    if len(known) < clusters:
        raise MoodwaveError(f"only {len(known)} epochs are usable on all of {', '.join(channels)}")
    known = known[:: -(-len(known) // _MOST_POINTS)]
    points = values[known].astype(float)
    points = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-30)
    centres, memberships, objective = fuzzy.fuzzy_c_means(points, clusters, seed=seed)
    agreement = adjusted_rand_score(labels[known], memberships.argmax(axis=1))
    return ClusterValidity(
        channels=tuple(parse_label(label).name for label in channels),
        clusters=clusters,
        fpi=fuzzy.fuzziness_index(memberships),
        mpe=fuzzy.partition_entropy(memberships),
        xie_beni=fuzzy.xie_beni(points, centres, memberships),
        objective=objective,
        label_agreement=float(agreement) if len(np.unique(labels)) > 1 else None,
    )
