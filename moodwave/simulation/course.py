"""How a simulated person fares from day to day.

Worsening moves every marker the way the default rules expect, by construction. Detecting it shows
that the software works, and says nothing about people.
"""

from dataclasses import dataclass

import numpy as np

from moodwave.events import Array

RAMP_DAYS = 7
_UPS_AND_DOWNS = 0.15
"""The SD of everyone's good and bad spells, where a full worsening is 1."""
_CARRY_OVER = 0.6


@dataclass(frozen=True)
class Course:
    """One value for each day. Sleep figures describe the night that follows the day."""

    strain: Array
    """0 is the person's usual state and 1 a full worsening."""
    mood: Array
    stress: Array
    sleep_quality: Array
    phq9: Array
    valence: Array
    activity: Array
    bedtime_h: Array
    sleep_h: Array
    restlessness: Array
    hr_bpm: Array
    rmssd_ms: Array
    cortisol_nmol_l: Array
    speech: Array


def simulate_course(
    rng: np.random.Generator, days: int, worsens_from: int | None, severity: float = 1.0
) -> Course:
    """A course that worsens over a week from day `worsens_from`, if it does, and stays there.

    Each marker has its own daily noise, and responds at 40% to 130% of its typical strength.
    """
    strain = rng.normal(0, _UPS_AND_DOWNS * np.sqrt(1 - _CARRY_OVER**2), days)
    for day in range(1, days):
        strain[day] += _CARRY_OVER * strain[day - 1]
    if worsens_from is not None:
        strain += severity * np.clip((np.arange(days) - worsens_from + 1) / RAMP_DAYS, 0, 1)

    def marker(usual: tuple[float, float], effect: float, noise: float) -> Array:
        response = effect * rng.uniform(0.4, 1.3)
        return np.asarray(rng.uniform(*usual) + response * strain + rng.normal(0, noise, days))

    return Course(
        strain=strain,
        mood=marker((6, 8), -3.5, 0.9).round().clip(0, 10),
        stress=marker((2, 4), 3, 1.1).round().clip(0, 10),
        sleep_quality=marker((6, 8), -2.5, 1.1).round().clip(0, 10),
        phq9=marker((1, 6), 12, 1.5).round().clip(0, 24),
        valence=marker((0, 0.2), -0.8, 0.2).clip(-1, 1),
        activity=np.exp(marker((-0.2, 0.2), -0.7, 0.18)),
        bedtime_h=marker((22.5, 23.7), 0.8, 0.5).clip(21.5, 26),
        sleep_h=marker((7.2, 8.3), -1.3, 0.6).clip(4.5, 10),
        restlessness=marker((0.05, 0.2), 0.6, 0.1).clip(0, 1),
        hr_bpm=marker((54, 66), 5, 2),
        rmssd_ms=np.exp(marker((3.4, 4), -0.4, 0.13)),
        cortisol_nmol_l=np.exp(marker((2.4, 2.9), 0.3, 0.3)),
        speech=marker((0.2, 0.4), 0.4, 0.1).clip(0, 1),
    )
