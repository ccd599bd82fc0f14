"""Actigraphy: wear, sleep and rhythm from a count per minute, in which NaN is a missing minute."""

from moodwave.actigraphy.features import person_features
from moodwave.actigraphy.rhythm import measure_rhythm
from moodwave.actigraphy.sleep import score_sleep, sleep_periods
from moodwave.actigraphy.wear import ACTIVE_CPM, non_wear

__all__ = [
    "ACTIVE_CPM",
    "measure_rhythm",
    "non_wear",
    "person_features",
    "score_sleep",
    "sleep_periods",
]
