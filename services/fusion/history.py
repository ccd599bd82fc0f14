"""A participant's records, read a page at a time: a pause can put those in reach anywhere."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import date

from moodwave.events.fusion import DailyRecord

_EITHER_SIDE = 64


class History(Mapping[date, DailyRecord]):
    def __init__(
        self, days: Iterable[date], read: Callable[[list[date]], Mapping[date, DailyRecord]]
    ) -> None:
        self._days, self._read = sorted(days), read
        self._unread = set(self._days)
        self._records: dict[date, DailyRecord] = {}

    def __getitem__(self, day: date) -> DailyRecord:
        if day in self._unread:
            at = bisect_left(self._days, day)
            near = self._days[max(at - _EITHER_SIDE, 0) : at + _EITHER_SIDE]
            self._records.update(self._read([other for other in near if other in self._unread]))
            self._unread.difference_update(near)
        return self._records[day]

    def __iter__(self) -> Iterator[date]:
        return iter(self._days)

    def __len__(self) -> int:
        return len(self._days)
