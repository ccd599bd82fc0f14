"""The plane of valence and arousal, and where each goal lies on it."""

import math
from typing import NamedTuple

from moodwave.events.music import Goal


class Point(NamedTuple):
    valence: float
    arousal: float


class Mood(NamedTuple):
    """A mood, or a change in one. Some montages give only one axis."""

    valence: float | None = None
    arousal: float | None = None

    @property
    def known(self) -> bool:
        return self.valence is not None or self.arousal is not None

    @property
    def point(self) -> Point:
        """Where to place music for it: an unknown axis counts as usual."""
        return Point(self.valence or 0.0, self.arousal or 0.0)


DESTINATIONS: dict[Goal, Point] = {"lift": Point(0.7, 0.45), "calm": Point(0.35, -0.7)}
NEUTRAL = Point(0.2, -0.2)

DIRECTIONS: dict[Goal, Point] = {"lift": Point(2, 1), "calm": Point(1, -2)}
"""Peng reads a rise in both his markers as better; valence counts double for a lift."""


def weights_towards(goal: Goal, mood: Mood) -> Point:
    """The goal's direction as a unit vector over the axes that `mood` has."""
    valence, arousal = (
        0.0 if value is None else weight
        for weight, value in zip(DIRECTIONS[goal], mood, strict=True)
    )
    length = math.hypot(valence, arousal) or 1.0
    return Point(valence / length, arousal / length)


def towards(goal: Goal, mood: Mood) -> float | None:
    """How far a mood or a change goes in the goal's direction."""
    if not mood.known:
        return None
    weights, point = weights_towards(goal, mood), mood.point
    return weights.valence * point.valence + weights.arousal * point.arousal
