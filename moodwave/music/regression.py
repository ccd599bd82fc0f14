"""Bayesian linear regression on tracks, with a random effect for each artist and each track.

The effects enter as covariance between observations, so they need no columns of their own.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from moodwave.events import Array
from moodwave.events.music import Track
from moodwave.music.catalogue import artist_code, plane_features


class Prior(NamedTuple):
    mean: Array
    sd: Array
    """Both for the weights of the features."""
    artist_sd: float
    track_sd: float


class Fit(NamedTuple):
    weights: Array
    drawn: Array
    """One draw from the posterior of the weights."""
    by_artist: dict[int, float]
    by_track: dict[str, float]


def features_of(tracks: Sequence[Track]) -> Array:
    return plane_features(
        np.array([track.valence for track in tracks]), np.array([track.arousal for track in tracks])
    )


def covariance(features: Array, tracks: Sequence[Track], prior: Prior) -> Array:
    """How observations vary together under the prior."""
    scaled = features * prior.sd
    return np.asarray(scaled @ scaled.T + _kinship(tracks, prior))


def fit(
    features: Array,
    tracks: Sequence[Track],
    outcomes: Array,
    noise: Array,
    prior: Prior,
    random: np.random.Generator | None = None,
) -> Fit:
    """The posterior, given the covariance `noise` of all that is not down to the music.

    Without `random`, the draw is the mean.
    """
    chance = random.standard_normal(len(prior.sd)) if random else np.zeros(len(prior.sd))
    if not tracks:
        return Fit(prior.mean, prior.mean + prior.sd * chance, {}, {})
    scaled, unexplained = features * prior.sd, outcomes - features @ prior.mean
    solved = np.linalg.solve(
        _kinship(tracks, prior) + noise, np.column_stack([scaled, unexplained])
    )
    precision = np.eye(len(prior.sd)) + scaled.T @ solved[:, :-1]
    shift = np.linalg.solve(precision, scaled.T @ solved[:, -1])
    draw = shift + np.linalg.solve(np.linalg.cholesky(precision).T, chance)
    by_artist: dict[int, float] = defaultdict(float)
    by_track: dict[str, float] = defaultdict(float)
    for track, pull in zip(tracks, (solved[:, -1] - solved[:, :-1] @ shift).tolist(), strict=True):
        by_track[track.id] += prior.track_sd**2 * pull
        if track.artist:
            by_artist[artist_code(track.artist)] += prior.artist_sd**2 * pull
    return Fit(prior.mean + prior.sd * shift, prior.mean + prior.sd * draw, by_artist, by_track)


def _kinship(tracks: Sequence[Track], prior: Prior) -> Array:
    """The covariance that comes of sharing an artist, or of being the same track."""
    artists = np.array([artist_code(track.artist) for track in tracks])
    numbers = {track.id: number for number, track in enumerate(tracks)}
    ids = np.array([numbers[track.id] for track in tracks])
    kinship = np.zeros((len(tracks), len(tracks)))
    kinship[(artists[:, None] == artists) & (artists != 0)] = prior.artist_sd**2
    kinship[ids[:, None] == ids] += prior.track_sd**2
    return kinship
