"""Finds losses from the times at which samples arrived, in a file or as they come.

A sample is late by its arrival less its turn at an even pace. Bursts, jitter and backlog make
samples late for a while. Only a loss, or a clock that jumps, makes even the least delay rise for
good. A counter tells those two apart: it can hide nothing but whole turns.
"""

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from moodwave.events import Array
from moodwave.formats.clock.counter import Steps

CATCH_UP_S = 4
"""A delay that is made good within this time was no loss."""
SET_BACK_S = 1
"""Time that steps back by more than this is a clock that was set, and no jitter."""
_MOST_ROWS_AHEAD = 2**16
_TURN_MATCHES_WITHIN_S = 0.025


class ArrivalClock(Struct):
    """Feed it rows in pieces of any size. It holds back only those that may follow a loss.

    `turn` is the samples in a turn of the counter that gave the steps: 1 with no counter, and 0
    for one that never wraps. A lasting delay of less than `tolerance_s` is put down to the link.
    """

    rate_hz: float
    tolerance_s: float
    turn: int = 1
    last_s: float = np.nan
    delay: float = 0.0
    steps: Array = field(default_factory=lambda: np.empty(0))
    delays: Array = field(default_factory=lambda: np.empty(0))
    """Of the rows held back. Delays are in samples."""
    earlier: Array = field(default_factory=lambda: np.empty(0))
    """The delays of the latest settled rows."""
    jumps: int = 0
    """Times that the clock was set, forward or back, with no loss to show for it."""

    @property
    def _tolerance(self) -> float:
        return max(self.tolerance_s * self.rate_hz, 0.75)

    @property
    def _window(self) -> int:
        return int(min(max(CATCH_UP_S * self.rate_hz, 8), _MOST_ROWS_AHEAD))

    def feed(self, steps: Steps, seconds: NDArray[np.float64], last: bool = False) -> Steps:
        """Take rows, with the steps that are known; give the true steps of those now settled."""
        if len(steps):
            elapsed_s = without_strays(np.nan_to_num(np.diff(seconds, prepend=self.last_s)))
            set_back = elapsed_s < -max(SET_BACK_S, 4 * self._tolerance / self.rate_hz)
            self.jumps += int(set_back.sum())
            lag = np.where(set_back, 0, elapsed_s) * self.rate_hz - np.nan_to_num(steps, nan=1)
            delays = self.delay + np.cumsum(lag)
            self.last_s, self.delay = float(seconds[-1]), float(delays[-1])
            self.delays = np.concatenate([self.delays, delays])
        self.steps = np.concatenate([self.steps, steps])
        (moving,) = np.nonzero(self.steps != 0)
        settled = self._settle(moving, last)
        count = moving[settled] if settled < len(moving) else len(self.steps)
        done, self.steps = self.steps[:count], self.steps[count:]
        self.delays = self.delays[count:]
        return np.asarray(np.nan_to_num(done, nan=1))

    def _settle(self, rows: NDArray[np.intp], last: bool) -> int:
        """Add the losses to the steps of these rows, and say how many of them are settled."""
        window, known = self._window, len(self.earlier)
        delays = np.concatenate([self.earlier, self.delays[rows]])
        least = _least_ahead(delays, window)
        leaps, burst = np.r_[0, least[1:] - delays[:-1]], int(2 * self._tolerance) + 1
        (rises,) = np.nonzero(leaps > self._tolerance / 2)
        end = len(delays)
        for at in rises[rises >= known].tolist():
            before = delays[max(at - window, 0) : at]
            if least[at] - before.min() <= self._tolerance:
                continue
            # A backlog brings more rows in that time than an even pace does.
            after = delays[at : at + window + int(min(least[at] - before.min(), _MOST_ROWS_AHEAD))]
            timely = after + np.arange(len(after)) <= after[0] + window
            rise, ahead = min(least[at], after[timely].min()) - before.min(), len(delays) - at
            if rise <= self._tolerance * (3 if last and ahead < window / 2 else 1):
                continue
            if not last and (ahead < window or (ahead == len(after) and timely[-1])):
                end = at
                break
            # The last burst before a loss may itself be late. That is no second loss.
            if leaps[at] >= leaps[at : at + burst].max():
                before += rise
                self._explain(rise, rows[at - known :][:burst])
        self.earlier = delays[max(end - window, 0) : end]
        return end - known

    def _explain(self, rise: float, rows: NDArray[np.intp]) -> None:
        """`rows` begins where the delay rose, and is as long as a burst that the loss is in."""
        steps, turn = self.steps, self.turn
        broken = rows[steps[rows] != 1]
        row = broken[0] if len(broken) and turn != 1 else rows[0]
        if turn == 1 or np.isnan(steps[row]):
            steps[row] = np.nan_to_num(steps[row], nan=1) + round(rise)
            return
        lost = turn and round(rise / turn) * turn
        if len(broken) or abs(rise - lost) < max(turn / 10, _TURN_MATCHES_WITHIN_S * self.rate_hz):
            steps[row] += lost
        elif rise > SET_BACK_S * self.rate_hz:
            self.jumps += 1


def without_strays(elapsed_s: NDArray[np.float64]) -> NDArray[np.float64]:
    """These steps in time, less the leap there and back that one wrong timestamp makes."""
    there, back = elapsed_s[:-1], elapsed_s[1:]
    (strays,) = np.nonzero((np.abs(there) > 2 * SET_BACK_S) & (np.abs(there + back) < SET_BACK_S))
    elapsed_s[strays] = elapsed_s[strays + 1] = (there[strays] + back[strays]) / 2
    return elapsed_s


def _least_ahead(values: NDArray[np.float64], window: int) -> NDArray[np.float64]:
    """For each value, the least of it and those within the window after it."""
    least, reach = values.copy(), 1
    while reach < min(window, len(values)):
        shift = min(reach, window - reach)
        least[:-shift] = np.minimum(least[:-shift], least[shift:])
        reach += shift
    return least
