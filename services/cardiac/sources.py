"""Turns ordered chunks of either kind into one series of beats."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from moodwave.ecg.beats import REFRACTORY_S, BeatStream
from moodwave.ecg.intervals import with_breaks
from moodwave.events import Array
from moodwave.events.cardiac import EcgChunk, RrChunk


class Beats(NamedTuple):
    """Times are seconds from the recording's start."""

    times_s: Array
    rr_ms: Array
    """The interval that ends at each beat; NaN where the beat before it is unknown."""
    settled_s: float
    """No beat before this is still to come."""


class EcgSource(Struct):
    stream: BeatStream | None = None
    stream_start_s: float = 0.0
    last_beat_s: float | None = None

    def read(self, chunk: EcgChunk) -> list[Beats]:
        before_gap = self.finish() if chunk.lost_before else []
        if self.stream is None:
            self.stream = BeatStream(chunk.rate_hz)
            self.stream_start_s = chunk.first_sample / chunk.rate_hz
        return [*before_gap, self._beats(self.stream, self.stream.push(chunk.samples_mv))]

    def finish(self) -> list[Beats]:
        """The beats that were waiting for the signal after them."""
        if self.stream is None:
            return []
        beats = self._beats(self.stream, self.stream.push(np.empty(0, np.float32), last=True))
        self.stream = self.last_beat_s = None
        return [beats]

    def _beats(self, stream: BeatStream, found_s: Array) -> Beats:
        times_s = self.stream_start_s + found_s
        previous_s = np.nan if self.last_beat_s is None else self.last_beat_s
        if times_s.size:
            self.last_beat_s = float(times_s[-1])
        settled_s = self.stream_start_s + stream.settled / stream.rate_hz - REFRACTORY_S
        return Beats(times_s, 1000 * np.diff(times_s, prepend=previous_s), settled_s)


class RrSource(Struct):
    last_beat_s: float | None = None
    last_rr_ms: float | None = None

    def read(self, chunk: RrChunk) -> list[Beats]:
        if not chunk.rr_ms.size:
            return []
        rr_ms = chunk.rr_ms.astype(float)
        last_s = self.last_beat_s or 0.0
        ends_s = chunk.beats_s
        if ends_s is None:
            # Only the number of lost intervals is known, so they are taken to be like the last.
            lost_s = chunk.lost_before * (self.last_rr_ms or rr_ms[0]) / 1000
            ends_s = np.cumsum(np.concatenate([[last_s + lost_s], rr_ms / 1000]))[1:]
        follows_s = None if chunk.lost_before else self.last_beat_s
        times_s, rr_ms = with_breaks(ends_s, rr_ms, follows_s)
        times_s = np.maximum(times_s, last_s)
        self.last_beat_s, self.last_rr_ms = float(times_s[-1]), float(rr_ms[-1])
        times_s = times_s.round(6)
        return [Beats(times_s, rr_ms, float(times_s[-1]))]
