"""Bayesian linear regression on tracks, with a random effect for each artist and each track.

It is solved over the observations, which are few, so the effects need no columns of their own.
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
        np.array([each.valence for each in tracks]), np.array([each.arousal for each in tracks])
    )


def covariance(features: Array, tracks: Sequence[Track], prior: Prior) -> Array:
    """How observations vary together under the prior."""
    artists = np.array([artist_code(each.artist) for each in tracks])
    _, ids = np.unique([each.id for each in tracks], return_inverse=True)
    scaled = features * prior.sd
    return np.asarray(
        scaled @ scaled.T
        + prior.artist_sd**2 * ((artists[:, None] == artists) & (artists != 0))
        + prior.track_sd**2 * (ids[:, None] == ids)
    )


def fit(
    features: Array,
    tracks: Sequence[Track],
    outcomes: Array,
    noise: Array,
    prior: Prior,
    random: np.random.Generator,
) -> Fit:
    """The posterior, given the covariance `noise` of all that is not down to the music.

    The draw is a draw from the prior, corrected by what it leaves unexplained (Matheron's rule).
    """
    offset = prior.sd * random.standard_normal(len(prior.sd))
    if not tracks:
        return Fit(prior.mean, prior.mean + offset, {}, {})
    unexplained = outcomes - features @ prior.mean
    rest = covariance(features, tracks, prior._replace(sd=0 * prior.sd)) + noise
    chance = np.linalg.cholesky(rest) @ random.standard_normal(len(tracks))
    scaled = features * prior.sd
    pulls = np.linalg.solve(
        scaled @ scaled.T + rest,
        np.column_stack([unexplained, unexplained - features @ offset - chance]),
    )
    shifts = prior.sd[:, None] * (scaled.T @ pulls)
    by_artist: dict[int, float] = defaultdict(float)
    by_track: dict[str, float] = defaultdict(float)
    for track, pull in zip(tracks, pulls[:, 0].tolist(), strict=True):
        by_track[track.id] += prior.track_sd**2 * pull
        if track.artist:
            by_artist[artist_code(track.artist)] += prior.artist_sd**2 * pull
    return Fit(prior.mean + shifts[:, 0], prior.mean + offset + shifts[:, 1], by_artist, by_track)
