"""The sleep periods of someone who was really wearing the sensor."""

import numpy as np

from moodwave.actigraphy.clock import instant
from moodwave.actigraphy.runs import join_runs, runs_of
from moodwave.actigraphy.sleep import (
    SHORTEST_PERIOD_MIN,
    SleepAlgorithm,
    score_sleep,
    sleep_periods,
)
from moodwave.events import Array
from moodwave.events.activity import Sleep

LONGEST_WAKING_MIN = 60
"""Periods this close are one night, so that lying awake counts as waking and not as short sleep."""
SHORTEST_PIECE_MIN = 60
LONGEST_NIGHT_MIN = 16 * 60
"""Anything longer is a sensor put down where it is jogged too often to pass for unworn."""
MOST_UNSEEN_SHARE = 0.05
_EDGE_MIN = 10


def worn_sleeps(counts: Array, unworn: Array, first: int, algorithm: SleepAlgorithm) -> list[Sleep]:
    """The periods with enough worn time, cut back to it. `counts` start at minute `first`."""
    still = score_sleep(counts, algorithm)
    worn = ~unworn & ~np.isnan(counts)
    periods = [
        (start, end)
        for start, end in sleep_periods(still, shortest_min=SHORTEST_PIECE_MIN)
        if worn[start:end].sum() >= SHORTEST_PIECE_MIN
    ]
    starts, ends = np.array(periods, int).reshape(-1, 2).T
    starts, ends = join_runs(starts, ends, starts[1:] - ends[:-1] <= LONGEST_WAKING_MIN)
    sleeps = []
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        asleep = start + np.flatnonzero((still & worn)[start:end])
        if asleep.size < SHORTEST_PERIOD_MIN or asleep[-1] - asleep[0] >= LONGEST_NIGHT_MIN:
            continue
        onset, rise = int(asleep[0]), int(asleep[-1]) + 1
        awake = (worn & ~still)[onset:rise]
        sleeps.append(
            Sleep(
                onset=instant(first + onset),
                end=instant(first + rise),
                duration_min=rise - onset,
                asleep_min=asleep.size,
                awake_min=int(awake.sum()),
                awakenings=runs_of(awake)[0].size,
                efficiency_percent=round(100 * asleep.size / int(worn[onset:rise].sum()), 2),
                unworn_min=int(unworn[start:end].sum()),
                partial=not _seen_whole(worn, start, end),
            )
        )
    return sleeps


def _seen_whole(worn: Array, start: int, end: int) -> bool:
    edges = worn[max(start - _EDGE_MIN, 0) : start], worn[end : end + _EDGE_MIN]
    awake_around = all(edge.sum() > _EDGE_MIN / 2 for edge in edges)
    return awake_around and bool(worn[start:end].mean() >= 1 - MOST_UNSEEN_SHARE)
