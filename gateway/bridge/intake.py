"""Uploads waiting for the bus, queued per device so that none can crowd out the others."""

import threading
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from .pace import Pace

MOST_PER_DEVICE = 64
MOST_BYTES_PER_DEVICE = 8 * 2**20
MOST_BYTES = 64 * 2**20
_BURST_S = 0.25
_LEAST_COST_BYTES = 1024


class Upload(NamedTuple):
    topic: str
    payload: bytes
    received_at: datetime


@dataclass
class _Queue:
    uploads: deque[Upload] = field(default_factory=deque)
    size: int = 0
    paid_until: float = 0.0


class Intake:
    """Lets each device through at its `Pace` of `bytes_per_s`, or twice real time if faster."""

    def __init__(self, bytes_per_s: int) -> None:
        self._most_bytes_per_s = bytes_per_s
        self._bytes_per_s = float(bytes_per_s)
        self._pace = Pace()
        self._queues: dict[str, _Queue] = {}
        self._size = 0
        self._lock = threading.Lock()

    @property
    def size(self) -> int:
        """Bytes waiting."""
        return self._size

    def offer(self, device: str, upload: Upload) -> bool:
        """Queue an upload, or return False if the device must send it again later."""
        with self._lock:
            queue = self._queues.setdefault(device, _Queue())
            full = len(queue.uploads) >= MOST_PER_DEVICE or queue.size >= MOST_BYTES_PER_DEVICE
            if full or self._size >= MOST_BYTES:
                return False
            queue.uploads.append(upload)
            queue.size += len(upload.payload)
            self._size += len(upload.payload)
            return True

    def take(self, now: float | None = None) -> list[Upload]:
        """What may go to the bus now, each device's in order."""
        now = time.monotonic() if now is None else now
        taken = []
        with self._lock:
            self._bytes_per_s = self._most_bytes_per_s * self._pace.share(now)
            for device, queue in list(self._queues.items()):
                while queue.uploads and queue.paid_until <= now:
                    upload = queue.uploads.popleft()
                    queue.size -= len(upload.payload)
                    self._size -= len(upload.payload)
                    cost_s = max(len(upload.payload), _LEAST_COST_BYTES) / self._bytes_per_s
                    queue.paid_until = max(queue.paid_until, now - _BURST_S) + cost_s
                    taken.append(upload)
                if not queue.uploads and queue.paid_until <= now - _BURST_S:
                    del self._queues[device]
        return taken

    def results_took(self, delays_s: Mapping[str, float], now: float | None = None) -> None:
        """Learn how long devices waited for results. Those with a backlog wait by design."""
        with self._lock:
            held = {device for device, queue in self._queues.items() if len(queue.uploads) > 1}
            live = {device: delay_s for device, delay_s in delays_s.items() if device not in held}
            self._pace.observe(live, time.monotonic() if now is None else now)

    def refund(self, device: str, size: int, signal_s: float) -> None:
        """A live stream is never held back: a chunk costs at most half the time that it spans."""
        excess_s = size / self._bytes_per_s - signal_s / 2
        if excess_s > 0:
            with self._lock:
                if queue := self._queues.get(device):
                    queue.paid_until -= excess_s
