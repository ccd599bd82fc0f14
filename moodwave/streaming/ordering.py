"""Puts a recording's chunks in order: repeats dropped, late ones awaited, gaps made plain."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Generic, TypeVar

from msgspec import UNSET, Struct
from msgspec.structs import replace

from moodwave.events import Chunk, RefusedError
from moodwave.events.attribution import attribution_of

C = TypeVar("C", bound=Chunk)

WINDOW_CHUNKS = 64
"""A missing chunk is awaited until this many later ones have come."""
PATIENCE = timedelta(minutes=2)
"""How long a missing chunk is awaited when nothing else comes."""
ABANDONED_AFTER = timedelta(minutes=15)
"""A recording that falls silent for this long is ended for its device."""
KEEP_S = 14 * 86400
"""How long to remember an ended recording, so that a repeated upload is recognised."""
_GAPS_REMEMBERED = 64


class ChunkOrder(Struct, Generic[C]):
    """The part of a stage's state that orders one recording.

    The chunks it hands back never overlap, and `lost_before` on each is the true size of the gap
    before it. The last one is `final`. If a recording goes on after it was given up for silent, the
    rest comes as a recording of its own, `{recording}.{n}`, with the same sample numbering and
    the same attribution.
    """

    next_sample: int = 0
    layout: str = ""
    waiting: list[C] = []
    gaps: list[tuple[int, int]] = []
    ended: bool = False
    resumed: int = 0
    finished_by_device: bool = False
    last: C | None = None

    def accept(self, chunk: C) -> list[C]:
        """Take one chunk, and give back those that can now be processed."""
        if self.layout and chunk.layout != self.layout:
            raise RefusedError(
                f"recording {chunk.recording} began as {self.layout}, but this chunk is "
                f"{chunk.layout}: start a new recording when any of these changes"
            )
        self.layout = chunk.layout
        if any(chunk.first_sample < end and start < chunk.end_sample for start, end in self.gaps):
            raise RefusedError(
                f"the chunk at sample {chunk.first_sample} of {chunk.recording} came after its "
                "place was reported as a gap; reprocess the recording from the archive to use it"
            )
        if self.finished_by_device and chunk.end_sample > self.next_sample:
            raise RefusedError(f"recording {chunk.recording} has ended: start a new one")
        span = (chunk.first_sample, chunk.end_sample, chunk.final)
        if all(
            span != (other.first_sample, other.end_sample, other.final) for other in self.waiting
        ):
            self.waiting.append(chunk)
            self.waiting.sort(key=lambda other: (other.first_sample, other.final))
        return list(self._release(keep=WINDOW_CHUNKS))

    def wake_at(self, now: datetime) -> datetime | None:
        """When to call `give_up`, for `Stage.wake_at`."""
        if self.waiting:
            return now + PATIENCE
        return None if self.ended or self.last is None else now + ABANDONED_AFTER

    def give_up(self) -> list[C]:
        """Stop waiting: release what is held back or, if nothing is, end the recording."""
        if self.waiting:
            return list(self._release(keep=0))
        if self.ended or self.last is None:
            return []
        closing, self.last, self.ended = replace(self.last, final=True), None, True
        return [closing]

    def _release(self, keep: int) -> Iterator[C]:
        while self.waiting:
            chunk = self.waiting[0]
            announced = chunk.first_sample - chunk.lost_before <= self.next_sample
            if not announced and len(self.waiting) <= keep:
                return
            del self.waiting[0]
            ends_here = chunk.final and chunk.end_sample == self.next_sample and not self.ended
            if not self.finished_by_device and (chunk.end_sample > self.next_sample or ends_here):
                yield self._advance(chunk)

    def _advance(self, chunk: C) -> C:
        lost = chunk.first_sample - self.next_sample
        if lost < 0:
            chunk = chunk.from_sample(self.next_sample)
        elif lost != chunk.lost_before:
            chunk = replace(chunk, lost_before=lost)
        if lost > 0:
            self.gaps = [*self.gaps, (self.next_sample, chunk.first_sample)][-_GAPS_REMEMBERED:]
        self.resumed += self.ended
        if self.resumed:
            name, whole = f"{chunk.recording[:56]}.{self.resumed}", attribution_of(chunk)
            chunk = replace(chunk, recording=name, attribution_id=whole or UNSET)
        self.next_sample = chunk.end_sample
        self.ended = self.finished_by_device = chunk.final
        self.last = None if chunk.final else chunk.from_sample(chunk.end_sample)
        return chunk
