"""Each EMG recording gives one reading of muscle tension: its RMS about its mean."""

from collections.abc import Iterator
from datetime import datetime
from math import sqrt

from msgspec import Struct, field

from moodwave.events import derive_id
from moodwave.events.fusion import Marker
from moodwave.streaming import ChunkOrder, Stage

from .events import EmgChunk

ALGORITHM = "emg-rms/1"
KEEP_S = 14 * 86400


class Sums(Struct):
    order: ChunkOrder[EmgChunk] = field(default_factory=ChunkOrder)
    count: int = 0
    total_uv: float = 0.0
    squares_uv2: float = 0.0


class Emg(Stage[Sums]):
    name = "emg"
    inputs = (EmgChunk,)
    outputs = (Marker,)
    state_type = Sums

    def state_key(self, event: EmgChunk) -> str:
        return f"{event.key}/{event.device}/{event.recording}"

    def handle(self, state: Sums, event: EmgChunk) -> Iterator[Marker]:
        return self._measure(state, state.order.accept(event))

    def wake_at(self, state: Sums, now: datetime) -> datetime | None:
        return state.order.wake_at(now)

    def wake(self, state: Sums, now: datetime) -> Iterator[Marker]:
        return self._measure(state, state.order.give_up())

    def keep_s(self, state: Sums) -> int:
        return KEEP_S

    def _measure(self, state: Sums, chunks: list[EmgChunk]) -> Iterator[Marker]:
        for chunk in chunks:
            samples_uv = chunk.samples_uv.astype(float)
            state.count += samples_uv.size
            state.total_uv += float(samples_uv.sum())
            state.squares_uv2 += float(samples_uv @ samples_uv)
            if chunk.final and state.count:
                power_uv2 = state.squares_uv2 / state.count - (state.total_uv / state.count) ** 2
                yield Marker(
                    id=derive_id(ALGORITHM, chunk.device, chunk.recording),
                    **chunk.origin,
                    time=chunk.start,
                    algorithm=ALGORITHM,
                    name="emg.rms_uv",
                    value=round(sqrt(max(power_uv2, 0)), 3),
                )
