"""Orders each recording's chunks, finds its beats and publishes its windows."""

from collections.abc import Iterator
from copy import deepcopy
from datetime import datetime

from msgspec import Struct, field

from moodwave.events.cardiac import EcgChunk, HrvWindow, RrChunk
from moodwave.streaming.ordering import KEEP_S, ChunkOrder
from moodwave.streaming.stage import Stage

from .sources import EcgSource, RrSource
from .windows import WindowBuffer


class CardiacState(Struct):
    order: ChunkOrder[EcgChunk | RrChunk] = field(default_factory=ChunkOrder)
    ecg: EcgSource = field(default_factory=EcgSource)
    rr: RrSource = field(default_factory=RrSource)
    windows: WindowBuffer | None = None


class Cardiac(Stage[CardiacState]):
    name = "cardiac"
    inputs = (EcgChunk, RrChunk)
    outputs = (HrvWindow,)
    state_type = CardiacState
    gather_s = 0.5

    def state_key(self, event: EcgChunk | RrChunk) -> str:
        return f"{event.key}/{event.device}/{event.recording}"

    def handle(self, state: CardiacState, event: EcgChunk | RrChunk) -> Iterator[HrvWindow]:
        if not state.order.layout:
            state.windows = WindowBuffer(event.from_sample(event.end_sample))
        chunks = state.order.accept(event)
        if event.final and event.end_sample == state.order.next_sample:
            state.order.finished_by_device = True  # even if it had been given up for silent
        return _advance(state, chunks)

    def wake_at(self, state: CardiacState, now: datetime) -> datetime | None:
        return state.order.wake_at(now)

    def wake(self, state: CardiacState, now: datetime) -> Iterator[HrvWindow]:
        return _advance(state, state.order.give_up())

    def keep_s(self, state: CardiacState) -> int:
        return KEEP_S


def _advance(state: CardiacState, chunks: list[EcgChunk | RrChunk]) -> Iterator[HrvWindow]:
    windows = state.windows
    if windows is None:
        return
    for chunk in chunks:
        if isinstance(chunk, EcgChunk):
            windows.cover(chunk)
        for beats in state.ecg.read(chunk) if isinstance(chunk, EcgChunk) else state.rr.read(chunk):
            yield from windows.add(beats)
    if state.order.finished_by_device:
        yield from _finish(state.ecg, windows, provisional=False)
        state.windows = None
    elif chunks and state.order.ended:
        # A silent sensor may only be out of range. Finishing a copy lets it carry on unharmed.
        yield from _finish(deepcopy(state.ecg), deepcopy(windows), provisional=True)


def _finish(ecg: EcgSource, windows: WindowBuffer, provisional: bool) -> list[HrvWindow]:
    for beats in ecg.finish():
        windows.add(beats._replace(settled_s=0.0))
    return windows.finish(provisional)
