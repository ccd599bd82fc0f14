"""ECG from a Polar H10 by Polar Measurement Data, as bleakheart reads it.

A frame is the byte 0 for ECG, the nanoseconds of its last sample by the strap's clock, the frame
type 0, and signed 24-bit microvolts, all little-endian.
"""

from typing import ClassVar

import numpy as np
from msgspec import Struct

from moodwave.device.captures.packets import Packet
from moodwave.device.source import Samples

_HEADER_BYTES, _SAMPLE_BYTES = 10, 3
_MOST_APART_S = 10
"""If the strap's clock and the browser's disagree by more on a step, the strap's has been set."""


class PolarH10(Struct, tag=True):
    rate_hz: ClassVar = 130.0

    began_s: float | None = None
    last_ns: int = 0
    last_at_s: float = 0.0

    def feed(self, packet: Packet) -> list[Samples]:
        header, body = packet.data[:_HEADER_BYTES], packet.data[_HEADER_BYTES:]
        if not body or header[0] or header[9] or len(body) % _SAMPLE_BYTES:
            return []
        starts, ns = range(0, len(body), _SAMPLE_BYTES), int.from_bytes(header[1:9], "little")
        uv = [int.from_bytes(body[at : at + _SAMPLE_BYTES], "little", signed=True) for at in starts]
        if self.began_s is None:
            self.began_s, lost = packet.at_s - len(uv) / self.rate_hz, 0
        elif ns == self.last_ns:
            return []
        else:
            step_s, by_arrival_s = (ns - self.last_ns) / 1e9, packet.at_s - self.last_at_s
            if not 0 < step_s < by_arrival_s + _MOST_APART_S:
                step_s = by_arrival_s
            lost = round(step_s * self.rate_hz) - len(uv)
        self.last_ns, self.last_at_s = ns, packet.at_s
        is_gap = lost > len(uv) / 2  # whole frames are lost; less is the strap's clock
        return [(np.array([uv], np.float32) / 1000, lost * is_gap)]

    def finish(self) -> list[Samples]:
        return []
