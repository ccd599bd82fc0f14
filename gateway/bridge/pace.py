"""Slows the devices that upload a backlog while the results of live ones come late."""

from collections.abc import Mapping
from math import exp2, log2
from statistics import median

LATE_S = 0.6
LEAST_SHARE = 1 / 8
_FEWEST_DEVICES = 10
"""One batch with fewer live devices than this shows no crowding."""
_DOUBLES_IN_S = 15.0


class Pace:
    """The share of its rate that a device may use: halved at once, and regained slowly."""

    def __init__(self) -> None:
        self._lowered_to, self._lowered_at = 1.0, 0.0

    def share(self, now: float) -> float:
        doublings = (now - self._lowered_at) / _DOUBLES_IN_S
        return exp2(min(0.0, log2(self._lowered_to) + doublings))

    def observe(self, delays_s: Mapping[str, float], now: float) -> None:
        """Take how long after their uploads a batch of results reached the live devices."""
        if len(delays_s) >= _FEWEST_DEVICES and median(delays_s.values()) > LATE_S:
            self._lowered_to, self._lowered_at = max(self.share(now) / 2, LEAST_SHARE), now
