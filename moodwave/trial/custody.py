"""Who had a device when, by its assignments and by what is known of its clock."""

from bisect import bisect_right
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from moodwave.trial.entities import Assignment

ERASED = "(erased)"
"""Stands for anyone who has been erased. No participant can have this id."""
ALWAYS, FOREVER = datetime(1900, 1, 1, tzinfo=UTC), datetime(3000, 1, 1, tzinfo=UTC)
CLOCK_WARNING_LASTS = timedelta(days=7)
CLOCK_WARNING_REACHES_BACK = timedelta(hours=1)
"""A device learns that its clock is wrong from the answer to an upload, so some come before."""
SURELY_AHEAD = timedelta(minutes=10)
"""Data that is dated this long after it arrived has a wrong clock."""


class ClockError(NamedTuple):
    ahead_s: float
    reported_at: datetime


class Period(NamedTuple):
    """A span of a device's signal time in which the same people could be the wearer."""

    start: datetime
    end: datetime
    candidates: tuple[str, ...]
    doubted: bool = False
    """The answer depends on whether the device's clock was right."""


class Custody:
    def __init__(self, assignments: Iterable[Assignment], clock: ClockError | None = None) -> None:
        self.assignments, self.clock = tuple(assignments), clock
        self._periods: dict[tuple[str | None, timedelta], list[Period]] = {}

    def holders(self, when: datetime) -> set[str]:
        return {spell.participant for spell in self.assignments if spell.covers(when)}

    def latest_holders(self, when: datetime) -> set[str]:
        """Those who have it then or, if nobody does, those who had it last."""
        periods = self.periods()
        earlier = reversed(periods[: _index_at(periods, when) + 1])
        return set(next((period.candidates for period in earlier if period.candidates), ()))

    def possible_wearers(
        self, when: datetime, received_at: datetime, claimed: str | None = None
    ) -> set[str]:
        """Whose data may be when it has no plain owner. It is erased with any of them."""
        times = when, when - self.clock_offset(when, received_at), min(when, received_at)
        holders = {holder for time in times for holder in self.holders(time)}
        if claimed:
            return {claimed} if claimed in holders else {claimed, *holders}
        return holders or self.latest_holders(when) | self.latest_holders(received_at)

    def clock_offset(self, signal_end: datetime, received_at: datetime) -> timedelta:
        """How far ahead of the truth an upload's times may be.

        Zero if putting them right would put them in the future: the clock has been set since.
        """
        if self.clock is None:
            return timedelta()
        age = received_at - self.clock.reported_at
        ahead = timedelta(seconds=max(-3e9, min(self.clock.ahead_s, 3e9)))
        applies = -CLOCK_WARNING_REACHES_BACK <= age <= CLOCK_WARNING_LASTS
        possible = signal_end - received_at - ahead <= SURELY_AHEAD
        return ahead if applies and possible else timedelta()

    def periods(self, claimed: str | None = None, ahead: timedelta = timedelta()) -> list[Period]:
        """All time, for data that names `claimed` and whose clock may be `ahead`."""
        if (claimed, ahead) not in self._periods:
            self._periods[claimed, ahead] = self._divide(claimed, ahead)
        return self._periods[claimed, ahead]

    def _divide(self, claimed: str | None, ahead: timedelta) -> list[Period]:
        changes = {time for spell in self.assignments for time in (spell.start, spell.end) if time}
        periods: list[Period] = []
        for start in sorted({ALWAYS, *changes, *(time + ahead for time in changes)}):
            as_dated, corrected = self.holders(start), self.holders(start - ahead)
            if claimed:
                as_dated, corrected = as_dated & {claimed}, corrected & {claimed}
            period = Period(
                start, FOREVER, tuple(sorted(as_dated | corrected)), as_dated != corrected
            )
            if not periods:
                periods = [period]
            elif period[2:] != periods[-1][2:]:
                periods[-1:] = periods[-1]._replace(end=start), period
        return periods


def period_at(periods: list[Period], when: datetime) -> Period:
    return periods[_index_at(periods, when)]


def periods_within(periods: list[Period], start: datetime, end: datetime) -> list[Period]:
    """The periods between two times, cut to them."""
    return [
        period._replace(start=max(period.start, start), end=min(period.end, end))
        for period in periods
        if period.start < end and start < period.end
    ]


def _index_at(periods: list[Period], when: datetime) -> int:
    return max(0, bisect_right(periods, when, key=lambda period: period.start) - 1)
