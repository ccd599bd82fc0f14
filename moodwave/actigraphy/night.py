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
_EDGE_MIN = 10


def worn_sleeps(counts: Array, unworn: Array, first: int, algorithm: SleepAlgorithm) -> list[Sleep]:
    """The periods with enough worn time, cut back to it. `counts` start at minute `first`."""
    still = score_sleep(counts, algorithm)
    worn = ~unworn & ~np.isnan(counts)
    periods = [
        (start, end)
        for start, end in sleep_periods(still)
        if worn[start:end].sum() >= SHORTEST_PERIOD_MIN and (still & worn)[start:end].any()
    ]
    starts, ends = np.array(periods, int).reshape(-1, 2).T
    starts, ends = join_runs(starts, ends, starts[1:] - ends[:-1] <= LONGEST_WAKING_MIN)
    sleeps = []
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        asleep = start + np.flatnonzero((still & worn)[start:end])
        onset, rise = int(asleep[0]), int(asleep[-1]) + 1
        awake = (worn & ~still)[onset:rise]
        seen = worn[max(start - _EDGE_MIN, 0) : end + _EDGE_MIN].sum()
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
                partial=bool(seen < end - start + 2 * _EDGE_MIN),
            )
        )
    return sleeps
