"""The non-parametric rest-activity rhythm: IS, IV, L5, M10 and RA (Van Someren et al. 1999).

The usual formulas assume unbroken days. Here sums become means over the hours that were worn, which
is the same thing when none is missing.
"""

import numpy as np

from moodwave.actigraphy.clock import DAY_MIN
from moodwave.events import Array
from moodwave.events.activity import Rhythm

FEWEST_DAYS_FOR_IS = 3
FEWEST_HOURS_FOR_IV = 12
LEAST_HOUR_MIN = 30
LEAST_PROFILE_MIN = 20 * 60
LEAST_WINDOW_SHARE = 0.8
_PROFILE_FIGURES = ("relative_amplitude", "l5_cpm", "m10_cpm", "l5_start_h", "m10_start_h")


def measure_rhythm(counts: Array, clock: Array) -> Rhythm:
    """`counts` are NaN where missing or unworn; `clock` is each minute's local time in minutes."""
    worn = ~np.isnan(counts)
    rhythm = Rhythm(worn_days=round(int(worn.sum()) / DAY_MIN, 2))
    of_day = clock % DAY_MIN
    # Counted by their starts, so that the hour that repeats in autumn is two hours.
    hour = np.cumsum(of_day % 60 == 0)
    hourly = _means(hour[worn], counts[worn], fewest=LEAST_HOUR_MIN)
    hour_of_day = of_day[np.searchsorted(hour, np.arange(hourly.size))] // 60
    _add_hourly(rhythm, hourly, hour_of_day)
    _add_profile(rhythm, _means(of_day[worn], counts[worn], size=DAY_MIN))
    return rhythm


def _add_hourly(rhythm: Rhythm, hourly: Array, hour_of_day: Array) -> None:
    names = ("interdaily_stability", "intradaily_variability")
    known = ~np.isnan(hourly)
    steps = np.diff(hourly)[known[1:] & known[:-1]]
    if steps.size < FEWEST_HOURS_FOR_IV:
        rhythm.reasons |= dict.fromkeys(names, "too few worn hours follow one another")
        return
    variance = float(hourly[known].var())
    if variance < 1e-12:
        rhythm.reasons |= dict.fromkeys(names, "every hour is equally active")
        return
    rhythm.intradaily_variability = round(float(np.mean(steps**2)) / variance, 4)
    if known.sum() < 24 * FEWEST_DAYS_FOR_IS:
        rhythm.reasons["interdaily_stability"] = f"under {FEWEST_DAYS_FOR_IS} days were worn"
        return
    usual = _means(hour_of_day[known], hourly[known])[hour_of_day[known]]
    rhythm.interdaily_stability = round(float(usual.var()) / variance, 4)


def _add_profile(rhythm: Rhythm, profile: Array) -> None:
    if np.count_nonzero(~np.isnan(profile)) < LEAST_PROFILE_MIN:
        rhythm.reasons |= dict.fromkeys(_PROFILE_FIGURES, "under 20 hours of the clock were worn")
        return
    quiet, busy = _around_the_clock(profile, 5 * 60), _around_the_clock(profile, 10 * 60)
    l5_start, m10_start = int(np.nanargmin(quiet)), int(np.nanargmax(busy))
    l5, m10 = float(quiet[l5_start]), float(busy[m10_start])
    rhythm.l5_cpm, rhythm.m10_cpm = round(l5, 2), round(m10, 2)
    rhythm.l5_start_h, rhythm.m10_start_h = round(l5_start / 60, 2), round(m10_start / 60, 2)
    if m10 > 0:
        rhythm.relative_amplitude = round((m10 - l5) / (m10 + l5), 4)
    else:
        rhythm.reasons["relative_amplitude"] = "there was no activity"


def _around_the_clock(profile: Array, width: int) -> Array:
    """The mean of the `width` minutes from each time of day, running on past midnight."""
    wrapped = np.concatenate([[np.nan], profile, profile[: width - 1]])
    totals, known = np.nancumsum(wrapped), np.cumsum(~np.isnan(wrapped))
    minutes = known[width:] - known[:-width]
    means = (totals[width:] - totals[:-width]) / np.maximum(minutes, 1)
    return np.where(minutes >= LEAST_WINDOW_SHARE * width, means, np.nan)


def _means(groups: Array, values: Array, size: int = 0, fewest: int = 1) -> Array:
    members = np.bincount(groups, minlength=size)
    means = np.bincount(groups, values, size) / np.maximum(members, 1)
    return np.where(members >= fewest, means, np.nan)
