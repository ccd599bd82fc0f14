"""What describes a person's movement to a classifier."""

from datetime import UTC, datetime

import numpy as np

from moodwave.actigraphy import tally
from moodwave.actigraphy.clock import clock_minutes
from moodwave.actigraphy.rhythm import measure_rhythm
from moodwave.actigraphy.runs import runs_of
from moodwave.actigraphy.wear import non_wear
from moodwave.errors import MoodwaveError
from moodwave.events import Array


def person_features(counts: Array, epoch_s: float, start: datetime) -> dict[str, float | None]:
    """Features of a recording whose gaps are NaN. A naive `start` is the local clock."""
    minutes, clock = to_minutes(counts, epoch_s, start)
    minutes[non_wear(minutes)] = np.nan
    rhythm = measure_rhythm(minutes, clock)
    return {"mean": float(np.nanmean(minutes)), "is": rhythm.interdaily_stability}


def to_minutes(counts: Array, epoch_s: float, start: datetime) -> tuple[Array, Array]:
    """The count of each minute, and its time on the local clock."""
    whole_s, zone = round(epoch_s), start.tzinfo or UTC
    if whole_s < 1 or abs(whole_s / epoch_s - 1) > 0.01:
        raise MoodwaveError(f"epochs must last whole seconds, not {epoch_s:g}")
    first, from_s = divmod(tally.snap(start.replace(tzinfo=zone).timestamp(), whole_s), 60)
    gathered = tally.empty_tally((from_s + counts.size * whole_s + 59) // 60)
    for begin, end in zip(*runs_of(~np.isnan(counts)), strict=True):
        tally.add_epochs(gathered, counts[begin:end], from_s + begin * whole_s, whole_s)
    minutes = tally.counts_per_minute(tally.totals(gathered))
    return minutes, clock_minutes(first, minutes.size, zone)
