"""Where live EEG comes from, and the sources that need no hardware."""

import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import Protocol, TypeVar

from moodwave.events import Array

T = TypeVar("T")

Samples = tuple[Array, int]
"""Microvolts shaped `(channels, samples)`, and how many samples were lost just before them."""


class Source(Protocol):
    """An EEG sensor."""

    channels: tuple[str, ...]
    rate_hz: float

    def read(self) -> Generator[Samples, None, None]:
        """Open the sensor and yield samples from now on. Closing the generator releases it."""


class Simulator:
    """A simulated wearer, at `speed` times real time; 0 is flat out."""

    def __init__(
        self,
        person: str,
        channels: Sequence[str],
        rate_hz: float,
        seed: int,
        speed: float,
        fit: str,
    ) -> None:
        from moodwave.simulation.eeg import SimulatedEeg

        self.channels, self.rate_hz = tuple(channels), rate_hz
        self._eeg = SimulatedEeg(person, channels, rate_hz, seed)
        self._speed, self._fit = speed, fit

    def read(self) -> Generator[Samples, None, None]:
        yield from paced(self._seconds(), self._speed)

    def _seconds(self) -> Iterator[tuple[Samples, float]]:
        count = round(self.rate_hz)
        while True:
            yield (self._eeg.read(count, fit=self._fit), 0), count / self.rate_hz


def paced(items: Iterable[tuple[T, float]], speed: float) -> Iterator[T]:
    """Yield each item once the seconds that it spans have passed, at `speed`; 0 is flat out."""
    due = time.monotonic()
    for item, spans_s in items:
        if speed:
            due += spans_s / speed
            time.sleep(max(0.0, due - time.monotonic()))
        yield item
