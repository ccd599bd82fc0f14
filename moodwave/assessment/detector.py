"""Gathers small, lasting shifts across whichever markers a person has.

For each day on which a decline might have begun, the days since then are compared with all the
days before it, so the baseline never takes in the decline. That is a scan for a change point.
Unlike a CUSUM it keeps no running sum, so a late upload alters only the days within reach of it.

The constants were chosen on half of the people in the public daily records, and the threshold was
then fitted to all of them: see docs/researcher/detection.md.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from math import exp, hypot, log
from typing import NamedTuple

import numpy as np

from moodwave.assessment.baseline import Past, series
from moodwave.assessment.catalogue import RELIABILITY, modality_of
from moodwave.assessment.rules import DETECTOR_RULE, SHORTEST_DECLINE_DAYS, Detector, Rules
from moodwave.assessment.verdicts import RuleVerdict
from moodwave.assessment.wording import figure
from moodwave.events import Array
from moodwave.events.fusion import Decline, Driver

SPANS_DAYS = (SHORTEST_DECLINE_DAYS, 9, 11, 14, 17, 21, 26, 32, 40, 50, 63, 77, 91, 105)
"""How long a decline may have lasted."""
LEAST_VALUES_SINCE = 3
CLIP_SD = 1.5
"""No day counts for more than this, so a few very bad days do not pass for a lasting shift."""
COHORT_WEIGHT_DAYS = 20
"""A person's SD is shrunk towards the cohort's as if that had been seen on so many days."""
SERIAL_INFLATION = 1.5
"""Of the variance of a mean, since each day is a little like the one before."""
WANDER_SD = 0.15
"""How far a steady person's level moves over months, however many days it is measured on."""
MODALITY_CORRELATION = 0.55
"""Between the markers of one modality, but for sleep, whose length and efficiency are unrelated."""
PART_PENALTY = 0.5
"""Taken off the score of some of the markers without the rest, which is one more chance to err."""
LEAST_EFFECT_SD = 0.5
"""Markers that a decline is expected to move by less than this cannot decide by themselves."""
ONGOING_SD = 0.25
"""A decline is over once the last week is less than this much worse than before it began."""
THRESHOLD_AT_ONE_A_MONTH, THRESHOLD_PER_LOG_RATE = 1.32, -0.49
"""Fitted to false alerts on real days. `python -m benchmarks.declines` shows how well it holds."""
_REPORTED = ("diary", "phq9", "questionnaire", "therapist")


class Detection(NamedTuple):
    verdict: RuleVerdict
    decline: Decline | None = None
    progress: str | None = None
    """How far the first comparison is, while there are too few days for it."""


class _Shifts(NamedTuple):
    """Each is shaped `(markers, spans)`. Values are signed so that worse is higher."""

    known: Array
    usual: Array
    since: Array
    sd: Array
    z: Array
    """The shift in standard errors."""
    error_sd: Array
    last_week_sd: Array


def threshold_for(false_alerts_per_month: float) -> float:
    return round(THRESHOLD_AT_ONE_A_MONTH + THRESHOLD_PER_LOG_RATE * log(false_alerts_per_month), 2)


def detect(day: date, past: Past, detector: Detector, rules: Rules) -> Detection:
    """The strongest sign of a decline that is still going on, as the verdict of one more rule."""
    found = {name: days for name in detector.markers if (days := series(name, past))}
    untested = RuleVerdict(detector.points, False, 0.0, None)
    if not found:
        return Detection(untested)
    scan = _Scan(found, detector, rules.baseline.least_days)
    shifts = scan.shifts(SPANS_DAYS)
    scores = scan.scores(shifts)
    if not np.isfinite(scores).any():
        had = max(map(len, found.values()))
        needed = rules.baseline.least_days + SHORTEST_DECLINE_DAYS
        return Detection(untested, None, f"{had} of {needed} days" if had < needed else None)
    score = round(float(scores.max()), 2) + 0.0
    decline = Decline(score=score, threshold=threshold_for(detector.false_alerts_per_month))
    driver = None
    if decline.score >= decline.threshold:
        age, moved = scan.describe(shifts, int(scores.max(0).argmax()))
        decline.since = day - timedelta(age)
        driver = Driver(
            rule=DETECTOR_RULE,
            says=f"Worse than usual since about {decline.since}",
            points=detector.points,
            markers=tuple(moved),
            evidence="; ".join(_in_words(name, *moved[name], rules) for name in moved),
            at_once=True,
        )
    strength = {name: _expected_sd(name, detector) for name in detector.markers}
    known = [name for name, spans in zip(found, shifts.known, strict=True) if spans.any()]
    support = sum(strength[name] for name in known) / sum(strength.values())
    own = [strength[name] for name in known if found[name][0][0] == 0]
    tested = hypot(*own) >= LEAST_EFFECT_SD
    return Detection(RuleVerdict(detector.points, tested, support, driver), decline)


class _Scan:
    """One person's markers over the days in reach, as an array shaped `(markers, days)`."""

    def __init__(
        self, found: dict[str, list[tuple[int, float]]], detector: Detector, least_days: int
    ) -> None:
        self._names, self._least_days = list(found), least_days
        self._expected = [detector.markers[name] for name in found]
        self._ages = np.array(sorted({age for days in found.values() for age, _ in days}))
        self._values = np.full((len(found), len(self._ages)), np.nan)
        for row, days, expected in zip(self._values, found.values(), self._expected, strict=True):
            ages, values = np.array(days).T
            scaled = np.log(np.maximum(values, 1e-9)) if expected.ratio else values
            row[self._ages.searchsorted(ages)] = np.sign(expected.effect) * scaled
        self._cohort_sd = np.array([[expected.spread] for expected in self._expected])
        self._effect_sd = np.array([[_expected_sd(name, detector)] for name in found])
        modalities = np.array([modality_of(name) for name in found])
        related = (modalities == modalities[:, None]) & (modalities != "sleep")
        self._correlation = np.maximum(MODALITY_CORRELATION * related, np.eye(len(found)))
        reported = np.isin(modalities, _REPORTED)
        self._groups = np.vstack([np.ones(len(found)), reported, ~reported, np.eye(len(found))])
        """All the markers; the reported ones; the measured ones; and each alone."""

    def shifts(self, spans_days: Sequence[int]) -> _Shifts:
        """Huber's estimates of the level on either side of each possible onset, and one SD."""
        values = self._values[:, None]
        seen, within = ~np.isnan(values), self._ages < np.array(spans_days)[:, None]
        sides = np.stack([seen & ~within, seen & within])
        counts = sides.sum(-1)
        known = (counts[0] >= self._least_days) & (counts[1] >= LEAST_VALUES_SINCE)
        counts = np.maximum(counts, 1)
        ordered = np.sort(np.where(sides, values, np.inf))
        middles = np.take_along_axis(ordered, np.stack([(counts - 1) // 2, counts // 2], -1), -1)
        levels = np.where(known, middles.mean(-1), 0.0)
        values, sd = np.where(seen, values, 0.0), self._cohort_sd
        for _ in range(2):
            limit = CLIP_SD * sd[..., None]
            residuals = sides * np.clip(values - levels[..., None], -limit, limit)
            levels = levels + residuals.sum(-1) / counts
            squares = (residuals**2).sum((0, -1)) + COHORT_WEIGHT_DAYS * self._cohort_sd**2
            sd = np.sqrt(squares / (counts.sum(0) - 2 + COHORT_WEIGHT_DAYS))
        worse = sides[1] * np.clip(
            (values - levels[0, ..., None]) / sd[..., None], -CLIP_SD, CLIP_SD
        )
        error_sd = np.sqrt(SERIAL_INFLATION * (1 / counts).sum(0) + WANDER_SD**2)
        last_week = self._ages < SHORTEST_DECLINE_DAYS
        last_week_sd = worse[..., last_week].sum(-1) / np.maximum(seen[..., last_week].sum(-1), 1)
        z = worse.sum(-1) / counts[1] / error_sd
        return _Shifts(known, levels[0], levels[1], sd, z, error_sd, last_week_sd)

    def scores(self, shifts: _Shifts) -> Array:
        """For each group and span: −∞ if it cannot be tested, and at most 0 if it is over."""
        members = self._groups[..., None] * shifts.known
        weights = members * self._weights(shifts)
        spread = np.sqrt((weights * (self._correlation @ weights)).sum(1))
        scores = (weights * shifts.z).sum(1) / np.maximum(spread, 1e-300)
        scores[1:] -= PART_PENALTY
        ongoing = (weights * (shifts.last_week_sd - ONGOING_SD)).sum(1) >= 0
        heard = ~np.isnan(self._values[:, self._ages < SHORTEST_DECLINE_DAYS]).all(1, keepdims=True)
        testable = ((members * heard * self._effect_sd) ** 2).sum(1) >= LEAST_EFFECT_SD**2
        return np.where(testable, np.where(ongoing, scores, np.minimum(scores, 0)), -np.inf)

    def describe(self, shifts: _Shifts, at: int) -> tuple[int, dict[str, tuple[float, float]]]:
        """For one span: the onset's age, and the markers that moved, before it and since.

        The onset is the day from which the values lie most on the far side of halfway.
        """
        z = np.where(shifts.known[:, at], shifts.z[:, at], -np.inf)
        rows = np.argsort(-z, kind="stable")[: max((z >= 1).sum(), 1)]
        halfway, sd = (shifts.usual + shifts.since)[rows, at, None] / 2, shifts.sd[rows, at, None]
        beyond = np.nan_to_num(np.clip((self._values[rows] - halfway) / sd, -CLIP_SD, CLIP_SD))
        age = int(self._ages[(z[rows] @ beyond).cumsum().argmax()])
        exact, moved = self.shifts([age + 1]), {}
        for row in rows:
            source, span = (exact, 0) if exact.known[row, 0] else (shifts, at)
            sign = np.sign(self._expected[row].effect)
            usual, since = sign * source.usual[row, span], sign * source.since[row, span]
            in_logs = self._expected[row].ratio
            moved[self._names[row]] = (exp(usual), exp(since)) if in_logs else (usual, since)
        return age, moved

    def _weights(self, shifts: _Shifts) -> Array:
        """The standard errors by which a decline is expected to move each marker in this person."""
        return np.asarray(self._effect_sd * self._cohort_sd / shifts.sd / shifts.error_sd)


def _expected_sd(name: str, detector: Detector) -> float:
    """The expected effect in a typical person's SDs, discounted by the marker's reliability."""
    expected = detector.markers[name]
    reliability = expected.reliability or RELIABILITY.get(name, 1.0)
    return reliability * abs(expected.effect) / expected.spread


def _in_words(name: str, usual: float, since: float, rules: Rules) -> str:
    kind = rules.kind_of(name)
    direction = "up" if since > usual else "down"
    before, after = figure(round(usual, 6) + 0.0), figure(round(since, 6) + 0.0, kind.unit)
    return f"{kind.label}: {direction} from {before} to {after}"
