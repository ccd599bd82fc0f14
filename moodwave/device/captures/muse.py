"""The Muse 2016, Muse 2 and Muse S, as muse-js and muselsl read them. The Athena differs.

Each electrode has its own characteristic. A packet is a 16-bit counter and twelve 12-bit samples,
all big-endian.
"""

from typing import ClassVar

import numpy as np
from msgspec import Struct

from moodwave.device.captures.packets import Packet
from moodwave.device.source import Samples
from moodwave.events import Array

_PACKET_BYTES, _PACKET_SAMPLES, _TURN = 20, 12, 2**16
_UV_PER_COUNT, _ZERO = 2000 / 4096, 2048
_PATIENCE = 8
"""A frame is given up once the counter is this far beyond it."""
_MOST_EARLY_S = 10
"""A counter that leaps this much further than the clock has started again, or is damaged."""


class Muse(Struct, tag=True):
    """A frame is the four packets with one counter. One that lacks any of them is a gap."""

    channels: ClassVar = ("TP9", "AF7", "AF8", "TP10")
    rate_hz: ClassVar = 256.0

    began_s: float | None = None
    counter: int = 0
    newest: int = 0
    """The frame that has that counter. Frames are numbered on from the first."""
    newest_at_s: float = 0.0
    due: int = 0
    lost: int = 0
    waiting: dict[int, dict[int, bytes]] = {}

    def feed(self, packet: Packet) -> list[Samples]:
        if len(packet.data) != _PACKET_BYTES:
            return []
        counter = int.from_bytes(packet.data[:2])
        if self.began_s is None:
            self.began_s = packet.at_s - _PACKET_SAMPLES / self.rate_hz
            self.counter, self.newest_at_s = counter, packet.at_s
        frame = self.newest + self._step(counter, packet.at_s)
        if frame > self.newest:
            self.counter, self.newest, self.newest_at_s = counter, frame, packet.at_s
        if frame >= self.due:
            self.waiting.setdefault(frame, {})[packet.source] = packet.data[2:]
        return self._release(give_up_before=self.newest - _PATIENCE)

    def finish(self) -> list[Samples]:
        return self._release(give_up_before=self.newest + 1)

    def _step(self, counter: int, at_s: float) -> int:
        step = (counter - self.counter + _PATIENCE) % _TURN - _PATIENCE
        frames_per_s = self.rate_hz / _PACKET_SAMPLES
        by_clock = (at_s - self.newest_at_s) * frames_per_s
        is_credible = step <= by_clock + _MOST_EARLY_S * frames_per_s
        return step if is_credible else max(round(by_clock), 2)

    def _release(self, give_up_before: int) -> list[Samples]:
        blocks = []
        for frame in sorted(self.waiting):
            is_whole = len(self.waiting[frame]) == len(self.channels)
            if frame > max(self.due, give_up_before) or (frame >= give_up_before and not is_whole):
                break
            packets = self.waiting.pop(frame)
            self.lost += (frame - self.due + (not is_whole)) * _PACKET_SAMPLES
            self.due = frame + 1
            if is_whole:
                blocks.append((_microvolts(packets), self.lost))
                self.lost = 0
        return blocks


def _microvolts(packets: dict[int, bytes]) -> Array:
    packed = b"".join(packets[source] for source in sorted(packets))
    high, middle, low = np.frombuffer(packed, np.uint8).astype(np.int32).reshape(-1, 3).T
    counts = np.stack([high << 4 | middle >> 4, (middle & 0xF) << 8 | low], axis=1)
    return np.asarray((counts.reshape(len(packets), -1) - _ZERO) * _UV_PER_COUNT, np.float32)
