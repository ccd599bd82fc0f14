"""Each participant's minutes, kept so that a late upload can be joined to the days around it.

Adding only ever fills seconds that a recording lacked, so doing it twice is harmless.
"""

import zlib
from typing import NamedTuple

import numpy as np

from moodwave.actigraphy import tally
from moodwave.actigraphy.clock import DAY_MIN
from moodwave.events import Array
from moodwave.storage.store import Erasure, Store, Table

MINUTES = Table("activity-minutes", dict[str, bytes], Erasure.BY_GROUP)
"""Keyed by the number of the UTC day. A row holds a compressed tally for each recording."""
KEEP_S = 180 * 86400
"""How long a participant's minutes outlive their last upload."""


class Epochs(NamedTuple):
    """Consecutive counts of one recording, the first starting `from_s` after 1970."""

    source: str
    from_s: int
    epoch_s: int
    counts: Array

    @property
    def minutes(self) -> range:
        last_s = self.from_s + self.counts.size * self.epoch_s - 1
        return range(self.from_s // 60, last_s // 60 + 1)


class Minutes:
    """One participant's rows, read once for a batch."""

    def __init__(self, store: Store, participant: str) -> None:
        self._store, self._participant = store, participant
        self._days: dict[int, dict[str, Array]] = {}
        self._changed: set[int] = set()

    def add(self, epochs: Epochs) -> None:
        for day in self._load(epochs.minutes):
            own = self._days[day].setdefault(epochs.source, tally.empty_tally(DAY_MIN))
            tally.add_epochs(own, epochs.counts, epochs.from_s - day * 86400, epochs.epoch_s)
            self._changed.add(day)

    def totals(self, span: range) -> Array:
        """`tally.totals` of every recording together."""
        days = self._load(span)
        summed = [
            sum(map(tally.totals, self._days[day].values()), tally.empty_tally(DAY_MIN))
            for day in days
        ]
        skipped = span.start - days.start * DAY_MIN
        return np.concatenate(summed, axis=1)[:, skipped : skipped + len(span)]

    def save(self) -> None:
        rows = {
            str(day): {source: _pack(own) for source, own in self._days[day].items()}
            for day in self._changed
        }
        self._store.put_many(MINUTES, rows, group=self._participant, keep_s=KEEP_S)

    def _load(self, span: range) -> range:
        days = range(span.start // DAY_MIN, (span.stop - 1) // DAY_MIN + 1)
        wanted = [str(day) for day in days if day not in self._days]
        rows = self._store.get_many(MINUTES, wanted, group=self._participant)
        for day in wanted:
            self._days[int(day)] = {name: _unpack(own) for name, own in rows.get(day, {}).items()}
        return days


def _pack(own: Array) -> bytes:
    return zlib.compress(own.astype("<i8").tobytes(), 1)


def _unpack(packed: bytes) -> Array:
    return np.frombuffer(zlib.decompress(packed), "<i8").reshape(2, DAY_MIN).copy()
