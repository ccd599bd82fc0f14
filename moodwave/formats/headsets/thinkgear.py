"""NeuroSky's ThinkGear serial protocol, parsed as the bytes arrive."""

import re
from typing import NamedTuple

THINKGEAR_RATE_HZ = 512
THINKGEAR_UV_PER_COUNT = 1.8e6 / 4096 / 2000
"""Nominal: 1.8 V over 12 bits, after a gain of 2,000."""

_SYNC = b"\xaa\xaa"
_MAX_PAYLOAD = 169
_EXTEND, _MULTIBYTE = 0x55, 0x80
_CONTACT, _ATTENTION, _MEDITATION, _BLINK, _RAW, _BANDS = 0x02, 0x04, 0x05, 0x16, 0x80, 0x83
_RAW_TRACE = re.compile(rb"\xaa\xaa\x04|\xaa\xaa.\x80\x02|\x04\x80\x02", re.DOTALL)
"""What still shows of a raw packet that has one bad byte."""
_NOISE_KEPT = 2**16


class ThinkGearPacket(NamedTuple):
    """What one packet said. Most hold one raw sample; one a second holds the rest."""

    raw: tuple[int, ...] = ()
    """Samples in counts of `THINKGEAR_UV_PER_COUNT`."""
    contact: int | None = None
    """0 is good, 200 is off the head."""
    attention: int | None = None
    meditation: int | None = None
    blink: int | None = None
    bands: tuple[int, ...] | None = None
    """Delta, theta, low and high alpha, low and high beta, low and mid gamma."""
    lost_before: int = 0
    """Raw packets seen to be damaged since the last good packet. Lost bytes leave no trace."""


class ThinkGearParser:
    """Feed it bytes in pieces of any size. After noise it finds the next whole packet."""

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self._buffer = b""
        self._noise = b""
        self._started = False

    @classmethod
    def resumed(cls, unread: bytes, started: bool) -> "ThinkGearParser":
        """A parser that goes on where another stopped, after a good packet if `started`."""
        parser = cls()
        parser._buffer, parser._started = unread, started
        return parser

    @property
    def unread(self) -> bytes:
        """All since the last good packet."""
        return self._noise + self._buffer

    @property
    def pending_bytes(self) -> int:
        """Bytes that may yet become a packet."""
        return len(self._buffer)

    def feed(self, data: bytes) -> list[ThinkGearPacket]:
        buffer, packets = self._buffer + data, []
        at = taken = 0
        while (at := buffer.find(_SYNC, at)) >= 0 and at + 2 < len(buffer):
            length = buffer[at + 2]
            end = at + 4 + length
            if length <= _MAX_PAYLOAD and end > len(buffer):
                break
            payload = buffer[at + 3 : end - 1]
            intact = length <= _MAX_PAYLOAD and ~sum(payload) & 0xFF == buffer[end - 1]
            if not intact or (packet := _packet(payload)) is None:
                at += 1
                continue
            if at > taken:
                self._skip(buffer[taken:at])
            if self._noise and self._started:
                packet = packet._replace(lost_before=len(_RAW_TRACE.findall(self._noise)))
            packets.append(packet)
            self._noise, self._started = b"", True
            at = taken = end
        kept = at if at >= 0 else max(len(buffer) - 1, taken)
        self._skip(buffer[taken:kept])
        self._buffer = buffer[kept:]
        return packets

    def _skip(self, noise: bytes) -> None:
        self.skipped_bytes += len(noise)
        self._noise = (self._noise + noise)[-_NOISE_KEPT:]


def _packet(payload: bytes) -> ThinkGearPacket | None:
    """None if the rows do not fill the payload exactly, as when noise passes the checksum."""
    if len(payload) == 4 and payload.startswith(b"\x80\x02"):
        return ThinkGearPacket((int.from_bytes(payload[2:], signed=True),))
    raw, values, at = [], {}, 0
    while at < len(payload):
        rest = payload[at:].lstrip(bytes([_EXTEND]))
        extended = len(rest) < len(payload) - at
        if len(rest) < 2:
            return None
        code = rest[0]
        first, size = (2, rest[1]) if code >= _MULTIBYTE else (1, 1)
        value = rest[first : first + size]
        if len(value) < size:
            return None
        at = len(payload) - len(rest) + first + size
        if not extended and code == _RAW and size == 2:
            raw.append(int.from_bytes(value, signed=True))
        elif not extended:
            values[code] = value
    powers = values.get(_BANDS, b"")
    bands = tuple(int.from_bytes(powers[first : first + 3]) for first in range(0, 24, 3))
    contact, attention, meditation, blink = (
        values[code][0] if code in values else None
        for code in (_CONTACT, _ATTENTION, _MEDITATION, _BLINK)
    )
    return ThinkGearPacket(
        tuple(raw), contact, attention, meditation, blink, bands if len(powers) == 24 else None
    )
