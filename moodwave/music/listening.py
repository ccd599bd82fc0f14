"""Peng's Change Scale while music plays: mood at the end of a span, less mood before it.

Peng subtracts two phase means and reads the sign. Here a change must also stand clear of the
person's own noise, and the first moments of a span are left out, since a response takes time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from msgspec import Struct, field

from moodwave.events.music import Goal, Trend
from moodwave.music.goals import Mood, towards, weights_towards

READING_EPOCHS = 8
"""The mood service averages eight epochs, so every eighth estimate is a fresh reading."""
EPOCH_STEP_S = 2
WINDOW_READINGS = 3
BEYOND_NOISE = 2.0
"""A change counts once it is this many times the noise."""

_FIRST_VARIANCE, _LEAST_VARIANCE = 0.15**2, 0.02**2
_FIRST_WEIGHT, _MOST_WEIGHT = 3, 200
_MOST_SURPRISE = 6
"""A real turn in mood is not noise: one reading counts as at most this many variances."""


class Measured(NamedTuple):
    before: Mood
    change: Mood
    gain: float
    noise: float

    def trend(self, times_noise: float = BEYOND_NOISE) -> Trend:
        if abs(self.gain) <= times_noise * self.noise:
            return "flat"
        return "better" if self.gain > 0 else "worse"


class Meter(Struct, array_like=True):
    """The latest readings, and how much this person's readings vary by themselves."""

    epochs: int = 0
    recent: list[Mood] = field(default_factory=list)
    variance: tuple[float, float] = (_FIRST_VARIANCE, _FIRST_VARIANCE)
    weight: int = _FIRST_WEIGHT

    def add(self, mood: Mood) -> bool:
        """Take the estimate of a good epoch, and say whether it made a reading."""
        self.epochs += 1
        if self.epochs < READING_EPOCHS:
            return False
        if len(self.recent) == WINDOW_READINGS:
            self._note(_difference(mood, self.recent.pop(0)))
        self.epochs = 0
        self.recent.append(mood)
        return True

    def interrupt(self) -> None:
        """The EEG broke off, so what comes next is not to be set against what came before."""
        self.epochs, self.recent = 0, []

    def _note(self, step: Mood) -> None:
        """Steps across a whole window take in slow drift, which neighbours would hide."""
        self.weight = min(self.weight + 1, _MOST_WEIGHT)
        valence, arousal = (
            old
            if size is None
            else old + (min(size**2 / 2, _MOST_SURPRISE * old) - old) / self.weight
            for old, size in zip(self.variance, step, strict=True)
        )
        self.variance = max(valence, _LEAST_VARIANCE), max(arousal, _LEAST_VARIANCE)


class MoodSpan(Struct, array_like=True):
    """A track or a queue, as far as the EEG has followed it."""

    before: Mood = Mood()
    readings_before: int = 0
    readings: int = 0
    latest: list[Mood] = field(default_factory=list)

    @classmethod
    def starting(cls, meter: Meter) -> Self:
        return cls(_mean(meter.recent), len(meter.recent))

    def add(self, reading: Mood) -> None:
        """The first reading straddles the start. It serves as `before` if there was none."""
        self.readings += 1
        if self.readings > 1:
            self.latest = [*self.latest, reading][-WINDOW_READINGS:]
        elif not self.readings_before:
            self.before, self.readings_before = reading, 1

    def measure(self, goal: Goal, meter: Meter) -> Measured | None:
        change = _difference(_mean(self.latest), self.before)
        gain = towards(goal, change)
        if gain is None:
            return None
        weights = weights_towards(goal, change)
        variance = sum(w**2 * v for w, v in zip(weights, meter.variance, strict=True))
        noise = math.sqrt(variance * (1 / self.readings_before + 1 / len(self.latest)))
        return Measured(self.before, change, gain, noise)


def _mean(moods: Sequence[Mood]) -> Mood:
    axes = ([value for value in axis if value is not None] for axis in zip(*moods, strict=True))
    return Mood(*(sum(axis) / len(axis) if axis else None for axis in axes))


def _difference(after: Mood, before: Mood) -> Mood:
    pairs = zip(after, before, strict=True)
    return Mood(*(None if a is None or b is None else a - b for a, b in pairs))
