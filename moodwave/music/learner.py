"""Learns which music helps a person, and which they like: a bandit with Thompson sampling.

Peng renews the playlist but does not say how to choose; this is our own. Both models are refitted
from the latest listens for every playlist, so nothing but those listens needs storing.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from moodwave.events import Array
from moodwave.events.music import Goal, LibraryItem, Listen, Standing, Track
from moodwave.music.catalogue import REGIONS
from moodwave.music.goals import DIRECTIONS
from moodwave.music.regression import Fit, Prior, features_of, fit

REMEMBERED_LISTENS = 200

PLANE = slice(0, REGIONS + 2)
AROUSAL, PREFERENCE, DISTANCE, TIRED_AROUSAL = range(REGIONS + 1, REGIONS + 5)
"""The weights of the benefit model: `PLANE`, then the track's place in the library, its distance
from the listener's mood, and its arousal after a short night."""

PREFERENCES: dict[Standing | None, float] = {None: 0, "listed": 0.5, "favourite": 1, "banned": 0}

_BENEFIT_SD = np.array([*[0.08] * REGIONS, 0.06, 0.06, 0.06, 0.06, 0.03])
_ARTIST_SD, _TRACK_SD = 0.08, 0.05
_DRIFT_SD = (0.5, 0.5, 0.5, 0.2)
"""For a constant, the two axes of the mood before, and coming early in the recording."""
_SESSION_SD, _UNEXPLAINED_SD = 0.08, 0.05
_TASTE = Prior(np.zeros(REGIONS + 2), np.array([*[0.2] * REGIONS, 0.1, 0.1]), 0.4, 0.6)
_LIKING = {"skipped": -1.0, "finished": 0.1, "favourite": 1.0, "banned": -1.0}
_MOST_OPINIONS = 100


class TrainingSet(NamedTuple):
    """The listens whose Change Scale is known, laid out for regression."""

    tracks: list[Track]
    features: Array
    gains: Array
    noise: Array
    """The covariance of what would have happened with any music, or none."""


def training_set_of(listens: Sequence[Listen], goal: Goal) -> TrainingSet:
    """Every listen counts for either goal, as both axes of its change were kept.

    A mood that was low tends to rise whatever plays, and a day has a mood of its own. Both go
    into `noise`, so that the music is not credited with them.
    """
    known = [(listen.valence_change, listen.arousal_change) != (None, None) for listen in listens]
    measured = list(compress(listens, known))
    sessions = np.cumsum([listen.position == 0 for listen in listens])[np.array(known, bool)]
    tracks = [listen.track for listen in measured]
    plane = features_of(tracks)
    changes = _columns([(listen.valence_change, listen.arousal_change) for listen in measured], 2)
    befores = _columns(
        [(listen.valence_before or 0, listen.arousal_before or 0) for listen in measured], 2
    )
    preference, tired, position, noise = _columns(
        [
            (PREFERENCES[listen.standing], listen.short_night, listen.position, listen.noise or 0)
            for listen in measured
        ],
        4,
    ).T
    direction = DIRECTIONS[goal] * np.isfinite(changes)
    distance = np.linalg.norm(plane[:, -2:] - befores, axis=1)
    drift = np.column_stack([np.ones(len(tracks)), befores, 0.5**position]) * _DRIFT_SD
    anyway = drift @ drift.T + np.diag(noise**2 + _UNEXPLAINED_SD**2)
    anyway[sessions[:, None] == sessions] += _SESSION_SD**2
    return TrainingSet(
        tracks,
        np.column_stack([plane, preference, distance, tired * plane[:, AROUSAL]]),
        np.nansum(changes * direction, axis=1) / np.linalg.norm(direction, axis=1),
        anyway,
    )


def _columns(rows: Sequence[Sequence[float | None]], width: int) -> Array:
    return np.array(rows, float).reshape(-1, width)


def benefit_prior(goal: Goal, cohort: Sequence[Array] = ()) -> Prior:
    """The mean of other people's weights, and of one imagined person for whom the usual advice
    holds: music in the goal's direction, that they like, not far from their mood."""
    direction = np.array(DIRECTIONS[goal]) / math.hypot(*DIRECTIONS[goal])
    usual = np.array([*[0] * REGIONS, *0.04 * direction, 0.08, -0.02, -0.02])
    return Prior(np.mean([usual, *cohort], axis=0), _BENEFIT_SD, _ARTIST_SD, _TRACK_SD)


def learn_benefit(training: TrainingSet, prior: Prior, random: np.random.Generator) -> Fit:
    """How far each kind of music moves this person's mood towards the goal."""
    return fit(training.features, training.tracks, training.gains, training.noise, prior, random)


def learn_taste(listens: Sequence[Listen], library: Mapping[str, LibraryItem]) -> Fit:
    """What this person likes, from skips, likes and bans. It needs no EEG."""
    heard = [
        (listen.track, _LIKING[listen.outcome]) for listen in listens if listen.outcome in _LIKING
    ]
    marked = [
        (item.track, _LIKING[item.standing])
        for item in library.values()
        if item.standing in _LIKING
    ]
    opinions = heard[-_MOST_OPINIONS:] + marked[:: len(marked) // _MOST_OPINIONS + 1]
    tracks = [track for track, _ in opinions]
    liking = np.array([value for _, value in opinions])
    return fit(features_of(tracks), tracks, liking, 0.3 * np.eye(len(tracks)), _TASTE)
