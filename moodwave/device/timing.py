"""Places a live sensor's samples by the clock model that places a file's."""

from collections.abc import Generator, Sequence
from contextlib import closing
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from moodwave.device.source import Samples
from moodwave.errors import MoodwaveError
from moodwave.events import Array
from moodwave.formats.clock.arrivals import ArrivalClock

_TOLERANCE_S = 0.25
"""The least lasting delay that counts as a loss. A live link's jitter is not known beforehand."""


class Arrival(NamedTuple):
    samples_uv: Array
    steps: Array
    """How many periods each sample lies after the one before, as far as the sensor tells."""
    seconds: Array
    """When each came."""


def arrival_of(blocks: Sequence[Samples], at_s: float) -> Arrival:
    """Of blocks that came together."""
    steps = np.concatenate([[1 + lost, *np.ones(block.shape[1] - 1)] for block, lost in blocks])
    return Arrival(np.hstack([block for block, _ in blocks]), steps, np.full(len(steps), at_s))


class Timing(Struct):
    """Gives samples back without repeats and with their losses, once their place is sure."""

    clock: ArrivalClock
    held: list[Array] = []
    position: int = 0
    """Of the latest sample, after the furthest one yet: below zero if it went back."""

    @classmethod
    def at(cls, rate_hz: float, turn: int = 1) -> "Timing":
        """`turn` is as for `ArrivalClock`."""
        return cls(ArrivalClock(rate_hz, _TOLERANCE_S, turn))

    def feed(self, arrival: Arrival) -> list[Samples]:
        self.held.append(arrival.samples_uv)
        return self._released(self.clock.feed(arrival.steps, arrival.seconds))

    def finish(self) -> list[Samples]:
        return self._released(self.clock.feed(np.empty(0), np.empty(0), last=True))

    def _released(self, steps: Array) -> list[Samples]:
        if not len(steps):
            return []
        samples_uv = np.hstack(self.held)
        self.held = [samples_uv[:, len(steps) :]]
        positions = self.position + np.cumsum(steps).astype(int)
        furthest = np.maximum.accumulate(np.concatenate([[0], positions]))
        self.position = int(positions[-1] - furthest[-1])
        (fresh,) = np.nonzero(np.diff(furthest))
        lost = np.diff(furthest)[fresh] - 1
        runs = pairwise(sorted({0, *np.flatnonzero(lost).tolist(), len(fresh)}))
        return [(samples_uv[:, fresh[first:end]], int(lost[first])) for first, end in runs]


def placed(
    arrivals: Generator[Arrival, None, None], rate_hz: float, turn: int = 1
) -> Generator[Samples, None, None]:
    """All of a sensor's samples. What is held back is given even if the sensor falls silent."""
    timing, silence = Timing.at(rate_hz, turn), None
    with closing(arrivals):
        try:
            for arrival in arrivals:
                yield from timing.feed(arrival)
        except MoodwaveError as error:
            silence = error
    yield from timing.finish()
    if silence:
        raise silence
