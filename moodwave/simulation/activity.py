"""Simulated activity counts: busy days, quiet nights and spells of waking."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from moodwave.actigraphy.clock import clock_minutes
from moodwave.events import Array

Daily = float | Sequence[float] | Array
"""One value for every day, or a value for each local day from the first."""


def simulate_counts(
    start: datetime,
    minutes: int,
    *,
    bedtime_h: Daily = 23.0,
    sleep_h: Daily = 8.0,
    activity: Daily = 1.0,
    restlessness: Daily = 0.0,
    seed: int | Sequence[int] = 0,
) -> Array:
    """A count for each minute from `start`, whose time zone sets the clock.

    A day's `bedtime_h`, `sleep_h` and `restlessness` (0 to 1) describe the night that follows it;
    24.5 is half past midnight. `activity` scales the waking counts.
    """
    rng = np.random.default_rng(seed)
    clock = clock_minutes(int(start.timestamp() // 60), minutes, start.tzinfo or UTC)
    hours = (clock - clock[0] // 1440 * 1440) / 60
    day, night = (hours // 24).astype(int), ((hours - 15) // 24).astype(int)
    in_bed_h = hours - 24 * night - _on(bedtime_h, night)
    asleep = (in_bed_h >= 0) & (in_bed_h < _on(sleep_h, night))

    bouts = np.repeat(rng.lognormal(0, 0.6, minutes // 20 + 1), 20)[:minutes]
    awake = 200 + 600 * _on(activity, day) * bouts * rng.gamma(2, 0.5, minutes)
    # A sleeper stirs too often to be taken for a sensor on a table.
    stirs = (rng.random(minutes) < 0.12) | (np.arange(minutes) % 25 == 0)
    wakes = rng.random(minutes) < 0.01 + 0.07 * _on(restlessness, night)
    wakes &= np.arange(minutes) % 12 < 5  # spaced out, so that no waking ends the night
    sleeping = stirs * rng.integers(5, 60, minutes) + wakes * rng.integers(700, 1600, minutes)
    counts: Array = np.where(asleep, sleeping, awake).round()
    return counts.astype(np.float32)


def _on(trait: Daily, days: Array) -> Array:
    return np.take(np.atleast_1d(np.asarray(trait, float)), days, mode="clip")
