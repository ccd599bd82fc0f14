"""What one simulated participant's sensors record and what they report, day by day."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from moodwave.events import Array, EegChunk
from moodwave.events.activity import CountsChunk
from moodwave.events.cardiac import RrChunk
from moodwave.events.reports import Cortisol, Diary, Phq9, Report, SpeechScore, TherapistRating
from moodwave.simulation.activity import simulate_counts
from moodwave.simulation.cardiac import simulate_rr
from moodwave.simulation.course import Course
from moodwave.simulation.eeg import SimulatedEeg

EEG_CHANNELS = ("Cz", "F3", "F4")
EEG_RATE_HZ = 256
EEG_S, ENROLMENT_S = 20, 48
SITTING_H, SITTING_MIN = 19.0, 15
"""Each evening the person sits still with the ECG on, and records EEG five minutes in."""
NIGHT_H, NIGHT_MIN = 2.5, 40


class Volunteer:
    """Days count from 0. Signals are far shorter than a real trial's, to keep them cheap."""

    def __init__(
        self, name: str, course: Course, first_day: date, zone: ZoneInfo, seed: tuple[int, ...]
    ) -> None:
        self.name, self.course = name, course
        self._first_day, self._zone, self._seed = first_day, zone, seed

    def at(self, day: int, hour: float = 0) -> datetime:
        """An hour on the local clock, in UTC."""
        midnight = datetime.combine(self._first_day + timedelta(day), time(), self._zone)
        return (midnight + timedelta(hours=hour)).astimezone(UTC)

    def eeg(self, day: int, fit: str = "good") -> EegChunk:
        sitting = SimulatedEeg(self.name, EEG_CHANNELS, EEG_RATE_HZ, 1000 * self._seed[0] + day)
        samples = EEG_RATE_HZ * (EEG_S if day else ENROLMENT_S)
        return EegChunk(
            recording=f"{self.name}-eeg-{day}",
            first_sample=0,
            start=self.at(day, SITTING_H + 5 / 60),
            final=True,
            rate_hz=EEG_RATE_HZ,
            channels=EEG_CHANNELS,
            samples_uv=sitting.read(samples, float(self.course.valence[day]), fit=fit),
        )

    def heart(self, day: int, asleep: bool) -> RrChunk:
        hour, minutes = (NIGHT_H, NIGHT_MIN) if asleep else (SITTING_H, SITTING_MIN)
        start = self.at(day, hour)
        rr_ms = simulate_rr(
            60 * minutes,
            hr_bpm=self.course.hr_bpm[day] + (0 if asleep else 10),
            rmssd_ms=self.course.rmssd_ms[day] * (1 if asleep else 0.75),
            counts=self._counts[self._minute(start) :],
            ectopic_share=0.002,
            seed=(*self._seed, day, asleep),
        )
        recording = f"{self.name}-{'night' if asleep else 'evening'}-{day}"
        return RrChunk(recording=recording, first_sample=0, start=start, final=True, rr_ms=rr_ms)

    def counts(self, start: datetime, end: datetime) -> CountsChunk:
        return CountsChunk(
            recording=f"{self.name}-counts-{self._minute(start)}",
            first_sample=0,
            start=start,
            final=True,
            rate_hz=1 / 60,
            counts=self._counts[self._minute(start) : self._minute(end)],
        )

    def reports(self, day: int, self_harm: bool) -> Iterator[Report]:
        """A diary each evening, cortisol twice a week, and the rest weekly or fortnightly.

        With `self_harm`, item 9 is answered positively on a bad enough day.
        """
        course, evening = self.course, self.at(day, 20.5)
        if day % 7 in (1, 4):
            level = round(float(course.cortisol_nmol_l[day]), 1)
            yield Cortisol(time=self.at(day, 8), sample="waking", value=level, unit="nmol/L")
        if day % 14 == 10:
            severity = int(np.clip(round(1 + 3 * course.strain[day]), 1, 7))
            yield TherapistRating(time=self.at(day, 11), severity=severity)
        if day % 7 == 3:
            yield SpeechScore(time=evening, score=round(float(course.speech[day]), 2))
        if day % 7 == 4:
            per_item, extra = divmod(int(course.phq9[day]), 8)
            item9 = int(self_harm and course.strain[day] > 0.7)
            answers = (*(per_item + (item < extra) for item in range(8)), item9)
            yield Phq9(time=evening, answers=answers)
        yield Diary(
            time=evening,
            mood=float(course.mood[day]),
            stress=float(course.stress[day]),
            sleep_quality=float(course.sleep_quality[max(day - 1, 0)]),
        )

    def _minute(self, when: datetime) -> int:
        return int((when - self.at(0)).total_seconds() // 60)

    @cached_property
    def _counts(self) -> Array:
        course, days = self.course, len(self.course.strain)
        counts = simulate_counts(
            self.at(0).astimezone(self._zone),
            self._minute(self.at(days)),
            bedtime_h=course.bedtime_h,
            sleep_h=course.sleep_h,
            activity=course.activity,
            restlessness=course.restlessness,
            seed=self._seed,
        )
        for day in range(days):
            sitting = self._minute(self.at(day, SITTING_H))
            counts[sitting : sitting + SITTING_MIN] %= 80
        return counts
