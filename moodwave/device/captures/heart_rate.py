"""Any strap's Heart Rate Measurement, by the Bluetooth Heart Rate Service 1.0."""

from typing import NamedTuple

from msgspec import Struct

from moodwave.device.captures.packets import Packet

_WIDE_PULSE, _TOUCHING, _SENSES_TOUCH, _HAS_ENERGY, _HAS_INTERVALS = 1, 2, 4, 8, 16
_TICKS_PER_S = 1024
_MOST_LATE_S = 3.0
"""A strap reports once a second. Beats that seem later than this follow some that were lost."""


class Beat(NamedTuple):
    rr_ms: float
    ends_s: float


class HeartRate(Struct, tag=True):
    """There is no counter, so intervals follow on from each other until the clock says not."""

    reached_s: float = 0.0
    pulse_bpm: int | None = None
    off_the_skin: bool = False
    without_intervals: int = 0
    """Measurements in a row that had a pulse and no interval."""

    def feed(self, packet: Packet, after_a_break: bool = False) -> list[Beat]:
        flags, data = int.from_bytes(packet.data[:1]), packet.data
        pulse_end = 3 if flags & _WIDE_PULSE else 2
        first = pulse_end + (2 if flags & _HAS_ENERGY else 0)
        if len(data) < first:
            return []
        self.off_the_skin = flags & (_SENSES_TOUCH | _TOUCHING) == _SENSES_TOUCH
        self.pulse_bpm = int.from_bytes(data[1:pulse_end], "little") or None
        starts = range(first, len(data) - 1, 2) if flags & _HAS_INTERVALS else ()
        intervals_s = [int.from_bytes(data[at : at + 2], "little") / _TICKS_PER_S for at in starts]
        intervals_s = [interval for interval in intervals_s if interval and not self.off_the_skin]
        is_bare = self.pulse_bpm and not intervals_s and not self.off_the_skin
        self.without_intervals = self.without_intervals + 1 if is_bare else 0
        late_s = packet.at_s - sum(intervals_s) - self.reached_s
        if late_s > (0 if after_a_break else _MOST_LATE_S):
            self.reached_s += late_s
        beats = []
        for interval_s in intervals_s:
            self.reached_s += interval_s
            beats.append(Beat(1000 * interval_s, self.reached_s))
        return beats
