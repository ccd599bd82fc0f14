"""NeuroSky's MindWave. Its packets have no counter, so their arrival shows what was lost."""

from typing import ClassVar

import numpy as np
from msgspec import Struct, field

from moodwave.device.captures.packets import Packet
from moodwave.device.source import Samples
from moodwave.device.timing import Timing, arrival_of
from moodwave.eeg.montage import MONTAGES
from moodwave.formats.headsets.thinkgear import (
    THINKGEAR_RATE_HZ,
    THINKGEAR_UV_PER_COUNT,
    ThinkGearParser,
)


class MindWaveDecoder(Struct, tag=True):
    channels: ClassVar = MONTAGES["mindwave"]
    rate_hz: ClassVar = float(THINKGEAR_RATE_HZ)

    began_s: float | None = None
    unread: bytes = b""
    started: bool = False
    lost: int = 0
    timing: Timing = field(default_factory=lambda: Timing.at(THINKGEAR_RATE_HZ))

    def feed(self, packet: Packet) -> list[Samples]:
        if not (blocks := self.parse(packet.data)):
            return []
        arrival = arrival_of(blocks, packet.at_s)
        if self.began_s is None:
            self.began_s = packet.at_s - len(arrival.steps) / self.rate_hz
        return self.timing.feed(arrival)

    def finish(self) -> list[Samples]:
        return self.timing.finish()

    def parse(self, data: bytes) -> list[Samples]:
        """The samples in the next bytes, with the losses that damaged packets show."""
        parser, blocks = ThinkGearParser.resumed(self.unread, self.started), []
        for packet in parser.feed(data):
            self.started, self.lost = True, self.lost + packet.lost_before
            if packet.raw:
                samples_uv = np.array([packet.raw], np.float32) * THINKGEAR_UV_PER_COUNT
                blocks.append((samples_uv, self.lost))
                self.lost = 0
        self.unread = parser.unread
        return blocks
