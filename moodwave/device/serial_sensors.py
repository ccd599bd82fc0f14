"""Sensors on a serial port: NeuroSky's MindWave and the OPTIMI headband."""

import time
from collections.abc import Callable, Generator, Iterable

import numpy as np
import serial

from moodwave.device.captures.mindwave import MindWaveDecoder
from moodwave.device.source import Samples
from moodwave.device.timing import Arrival, arrival_of, placed
from moodwave.eeg.montage import MONTAGES
from moodwave.errors import MoodwaveError

SILENT_FOR_S = 5.0
ADS1298_UV_PER_COUNT = 2.4e6 / (6 * (2**23 - 1))
"""A 2.4 V reference and a gain of 6 (Majoe et al.)."""

_FRAME_BYTES = 27
_FRAMES_TO_LOCK = 8


class MindWave:
    channels = MindWaveDecoder.channels
    rate_hz: float = MindWaveDecoder.rate_hz

    def __init__(self, port: str, baud: int = 57600) -> None:
        self._port, self._baud = port, baud

    def read(self) -> Generator[Samples, None, None]:
        decode = MindWaveDecoder().parse
        return placed(_read_port(self._port, self._baud, decode), self.rate_hz)


class Optimi:
    """Majoe's radio protocol is unpublished, so this reads the converter's own data frames."""

    channels = MONTAGES["optimi"]
    rate_hz: float = 260

    def __init__(self, port: str, baud: int = 115200) -> None:
        self._port, self._baud = port, baud

    def read(self) -> Generator[Samples, None, None]:
        decode = Ads1298Parser(len(self.channels)).feed
        return placed(_read_port(self._port, self._baud, decode), self.rate_hz)


class Ads1298Parser:
    """Frames of a 24-bit status word that starts 1100, then eight big-endian 24-bit counts.

    A frame has no checksum, so it counts only if the next one starts where it should.
    """

    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._buffer = b""
        self._locked = False
        self._skipped: int | None = None

    def feed(self, data: bytes) -> list[Samples]:
        buffer, at = self._buffer + data, 0
        found: list[Samples] = []
        while (ahead := at + _FRAME_BYTES * (1 if self._locked else _FRAMES_TO_LOCK)) < len(buffer):
            self._locked = all(byte >> 4 == 0xC for byte in buffer[at : ahead + 1 : _FRAME_BYTES])
            if self._locked:
                words = (buffer[at + 3 * n : at + 3 * n + 3] for n in range(1, self._channels + 1))
                counts = np.array([[int.from_bytes(word, signed=True)] for word in words])
                lost = max(1, round(self._skipped / _FRAME_BYTES)) if self._skipped else 0
                found.append(((counts * ADS1298_UV_PER_COUNT).astype(np.float32), lost))
                at, self._skipped = at + _FRAME_BYTES, 0
            else:
                at += 1
                self._skipped = None if self._skipped is None else self._skipped + 1
        self._buffer = buffer[at:]
        return found


def _read_port(
    port: str, baud: int, decode: Callable[[bytes], Iterable[Samples]]
) -> Generator[Arrival, None, None]:
    try:
        with serial.Serial(port, baud, timeout=0.1) as line:
            heard_at = time.monotonic()
            while time.monotonic() - heard_at < SILENT_FOR_S:
                if packets := list(decode(line.read(4096))):
                    yield arrival_of(packets, time.monotonic())
                    heard_at = time.monotonic()
    except (serial.SerialException, ValueError) as error:
        raise MoodwaveError(f"cannot read the sensor on {port}: {error}") from None
    raise MoodwaveError(
        f"no EEG came from {port} for {SILENT_FOR_S:g} s: check that the sensor is on and paired, "
        f"and that it sends raw samples at {baud} baud"
    )
