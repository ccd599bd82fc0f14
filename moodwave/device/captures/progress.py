"""From a capture's packets to chunks, a batch at a time. Any batches give the same samples."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, Literal

import numpy as np
from msgspec import Struct

from moodwave.device.captures.heart_rate import HeartRate
from moodwave.device.captures.mindwave import MindWaveDecoder
from moodwave.device.captures.muse import Muse
from moodwave.device.captures.packets import Packet
from moodwave.device.captures.polar import PolarH10
from moodwave.device.source import Samples
from moodwave.events import Array, Chunk, EegChunk
from moodwave.events.cardiac import EcgChunk, RrChunk

Sensor = Literal["muse", "mindwave", "polar-h10", "heart-rate"]
Sampled = Muse | MindWaveDecoder | PolarH10

_DECODERS: dict[Sensor, type[Sampled | HeartRate]] = {
    "muse": Muse,
    "mindwave": MindWaveDecoder,
    "polar-h10": PolarH10,
    "heart-rate": HeartRate,
}
_PROMPT_S = 1.0
"""A first sample this soon after the start is sample 0."""


class Progress(Struct, kw_only=True):
    """How far a capture has been decoded."""

    recording: str
    start: datetime
    decoder: Sampled | HeartRate
    connection: int = -1
    is_placed: bool = False
    """This connection has given samples, and the rest follow on from them."""
    next_sample: int = 0

    @classmethod
    def of(cls, sensor: Sensor, recording: str, start: datetime) -> "Progress":
        return cls(recording=recording, start=start, decoder=_DECODERS[sensor]())

    def feed(self, packets: Sequence[Packet], final: bool = False) -> list[Chunk]:
        """A chunk for each unbroken run. With `final`, the last one ends the recording."""
        if isinstance(self.decoder, HeartRate):
            chunks = self._beats(self.decoder, packets, final)
        else:
            chunks = self._runs(list(self._blocks(self.decoder, packets, final)), final)
        if chunks:
            chunks[-1].final = final
        return chunks

    def _blocks(self, decoder: Sampled, packets: Sequence[Packet], end: bool) -> Iterator[Samples]:
        for packet in packets:
            if packet.connection != self.connection:  # a sensor's counter starts again
                yield from self._placed(decoder, decoder.finish())
                self.decoder = decoder = type(decoder)()
                self.connection, self.is_placed = packet.connection, False
            yield from self._placed(decoder, decoder.feed(packet))
        if end:
            yield from self._placed(decoder, decoder.finish())

    def _placed(self, decoder: Sampled, blocks: list[Samples]) -> Iterator[Samples]:
        for samples, lost in blocks:
            if not self.is_placed:
                lost += round((decoder.began_s or 0) * decoder.rate_hz) - self.next_sample
                is_prompt = not self.next_sample and lost < _PROMPT_S * decoder.rate_hz
                lost, self.is_placed = 0 if is_prompt else max(lost, 1), True
            self.next_sample += lost + samples.shape[1]
            yield samples, lost

    def _runs(self, blocks: list[Samples], final: bool) -> list[Chunk]:
        runs: list[tuple[list[Array], int]] = []
        for samples, lost in blocks:
            if lost or not runs:
                runs.append(([], lost))
            runs[-1][0].append(samples)
        if final and self.next_sample and not runs:
            runs = [([np.empty((1, 0), np.float32)], 0)]
        chunks, end = [], self.next_sample
        for pieces, lost in reversed(runs):
            samples = np.hstack(pieces)
            chunks.append(self._chunk(samples, first := end - samples.shape[1], lost))
            end = first - lost
        return chunks[::-1]

    def _chunk(self, samples: Array, first: int, lost: int) -> Chunk:
        decoder = self.decoder
        assert not isinstance(decoder, HeartRate)
        fields = self._header(first, lost_before=lost, rate_hz=decoder.rate_hz)
        if isinstance(decoder, PolarH10):
            return EcgChunk(samples_mv=samples[0], **fields)
        return EegChunk(samples_uv=samples, channels=decoder.channels, **fields)

    def _beats(self, strap: HeartRate, packets: Sequence[Packet], final: bool) -> list[Chunk]:
        beats = []
        for packet in packets:
            beats += strap.feed(packet, after_a_break=packet.connection != self.connection)
            self.connection = packet.connection
        if not beats and not (final and self.next_sample):
            return []
        rr_ms, beats_s = np.array(beats).reshape(-1, 2).T
        chunk = RrChunk(rr_ms=rr_ms, beats_s=beats_s, **self._header(self.next_sample))
        self.next_sample += len(beats)
        return [chunk]

    def _header(self, first: int, **more: object) -> dict[str, Any]:
        return {"recording": self.recording, "start": self.start, "first_sample": first, **more}
