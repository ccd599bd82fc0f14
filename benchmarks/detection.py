"""Days to detection and false alerts of the default rules, on a SIMULATED cohort.

Simulated signals go through the real stages. The simulator moves the markers the way the rules
expect, so these figures describe the software and say nothing about people.
"""

import argparse
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from scipy.stats import chi2

from moodwave.assessment import default_rules, fuse
from moodwave.assessment.alerts import episodes_after
from moodwave.assessment.evidence import INPUTS
from moodwave.cli.common import out
from moodwave.cli.progress import track
from moodwave.demo.registration import register_trial
from moodwave.events import Event
from moodwave.events.fusion import DailyRecord
from moodwave.events.reports import Phq9, Report
from moodwave.simulation.trial import SimulatedTrial, TrialPerson
from moodwave.streaming import InProcess

NOW = datetime(2026, 4, 20, 15, 30, tzinfo=UTC)
"""The eight weeks before it take in Europe's change of clocks."""
STAGES = ("denoise", "features", "identify", "mood", "cardiac", "activity")
ONSET_DAY = 21
BATCH = 14
MONTH_DAYS = 30.44
SOURCES: dict[str, Callable[[Event], bool]] = {
    "everything": lambda event: True,
    "sensors only": lambda event: not isinstance(event, Report),
    "reports only": lambda event: isinstance(event, Report),
}

Cohort = list[tuple[TrialPerson, dict[str, list[DailyRecord]]]]


def follow(trial: SimulatedTrial, people: list[TrialPerson], title: str) -> Cohort:
    """Each person's records, from each set of sources."""
    zones = {site.id: ZoneInfo(site.time_zone) for site in trial.sites}
    cohort: Cohort = []
    for person in track(people, title):
        inputs = list(_inputs(trial, person))
        records = {
            name: fuse(filter(wanted, inputs), zones[person.site])
            for name, wanted in SOURCES.items()
        }
        cohort.append((person, records))
    return cohort


def _inputs(trial: SimulatedTrial, person: TrialPerson) -> Iterator[Event]:
    """What reaches fusion. Item 9 alerts by itself, so it is answered with 0 here."""
    run = InProcess(STAGES, now=NOW)
    register_trial(trial, run.context.registry)
    own = [device.id for device in trial.devices if person.id in device.wearers]
    uploads = [upload for device in own for upload in trial.uploads(device)]
    for upload in uploads:
        if isinstance(upload, Phq9):
            upload.answers = (*upload.answers[:-1], 0)
    for first in range(0, len(uploads), BATCH):
        batch = uploads[first : first + BATCH]
        for event in (*batch, *run.send(batch)):
            if isinstance(event, INPUTS) and event.participant == person.id:
                yield event


def _alert_days(trial: SimulatedTrial, records: list[DailyRecord]) -> list[int]:
    """The day of the trial at whose end each alert is raised."""
    today = NOW.astimezone(ZoneInfo(records[0].time_zone)).date()
    first = today - timedelta(trial.days - 1)
    episodes = episodes_after(records, [], default_rules().alert)
    return [(episode.alert.day - first).days for episode in episodes]


def _detection(trial: SimulatedTrial, cohort: Cohort, source: str) -> str:
    delays = []
    for person, records in cohort:
        onset = person.worsens_from or 0
        after = [day - onset + 1 for day in _alert_days(trial, records[source]) if day >= onset]
        delays += after[:1]
    found = f"{len(delays)} of {len(cohort)} found"
    if not delays:
        return found
    low, middle, high = np.percentile(delays, [25, 50, 75])
    return f"{found}, after a median of {middle:g} days (quartiles {low:g} and {high:g})"


def _false_alerts(trial: SimulatedTrial, cohort: Cohort, source: str) -> str:
    """Over the days that had a level, with an exact Poisson interval's upper end."""
    alerts = sum(len(_alert_days(trial, records[source])) for _, records in cohort)
    days = sum(record.level is not None for _, records in cohort for record in records[source])
    months = days / MONTH_DAYS
    most = chi2.ppf(0.975, 2 * alerts + 2) / 2
    return (
        f"{alerts} in {months:.0f} participant-months, or {alerts / months:.3f} a month "
        f"(95% interval up to {most / months:.3f})"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=54, help="one in three worsens")
    parser.add_argument("--days", type=int, default=56)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    full, half = (
        SimulatedTrial(NOW, given.seed, given.days, given.people, ONSET_DAY, severity)
        for severity in (1.0, 0.5)
    )
    worsening = [person for person in full.people if person.worsens_from is not None]
    stable = follow(full, [person for person in full.people if person not in worsening], "Stable")
    marked, mild = (
        follow(full, worsening, "Marked decline"),
        follow(half, worsening, "Mild decline"),
    )
    out.print(f"SIMULATION: {given.people} people for {given.days} days, with the default rules")
    for source in SOURCES:
        out.print(f"{source}:")
        out.print(f"  marked decline: {_detection(full, marked, source)}")
        out.print(f"  mild decline: {_detection(half, mild, source)}")
        out.print(f"  false alerts: {_false_alerts(full, stable, source)}", soft_wrap=True)


if __name__ == "__main__":
    main()
