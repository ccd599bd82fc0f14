"""Heartbeats from ECG, and the variability of the intervals between them."""

from moodwave.ecg.beats import find_beats
from moodwave.ecg.intervals import Verdict, judge_intervals
from moodwave.ecg.variability import Variability, measure_variability

__all__ = ["Variability", "Verdict", "find_beats", "judge_intervals", "measure_variability"]
