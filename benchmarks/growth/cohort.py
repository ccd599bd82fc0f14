"""The simulated participants whose every day goes through the broker and all the services."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from moodwave.device import Link
from moodwave.events import Event
from moodwave.ops.connections import Connections
from moodwave.simulation.course import simulate_course
from moodwave.simulation.volunteer import Volunteer
from moodwave.trial.entities import Assignment, Device, Participant, Site, Study

SITES = ("a", "b", "c", "d")


def participant_id(number: int) -> str:
    return f"person-{number:04}"


def device_id(number: int) -> str:
    return f"device-{number:04}"


class Cohort:
    """Everyone is enrolled. The first `live` upload: EEG, RR intervals, counts and reports."""

    def __init__(self, connections: Connections, people: int, live: int, days: int) -> None:
        registry, start = connections.registry, datetime.now(UTC) - timedelta(days + 1)
        with registry.database.transaction():
            registry.put_study(Study(id="study"))
            for site in SITES:
                registry.put_site(Site(id=site, study="study"))
            for number in range(people):
                who, kit, site = participant_id(number), device_id(number), SITES[number % 4]
                registry.put_participant(Participant(id=who, site=site, consented_at=start))
                registry.put_device(Device(id=kit, site=site))
                registry.assign(Assignment(device=kit, participant=who))
        self._credentials = connections.accounts.issue_devices(map(device_id, range(live)))
        self._volunteers = [
            Volunteer(
                participant_id(number),
                simulate_course(np.random.default_rng(number), days, None, 1.0),
                start.date() + timedelta(1),
                ZoneInfo("UTC"),
                (0, number),
            )
            for number in range(live)
        ]

    def upload(self, days: range) -> None:
        for credential, volunteer in zip(self._credentials, self._volunteers, strict=True):
            with Link(credential) as link:
                link.upload(_uploads(volunteer, days), timeout_s=600)
            assert not link.refusals, link.refusals[0]


def _uploads(volunteer: Volunteer, days: range) -> Iterator[Event]:
    for day in days:
        yield volunteer.eeg(day)
        yield volunteer.heart(day, asleep=False)
        yield from volunteer.reports(day, self_harm=False)
        yield volunteer.counts(volunteer.at(day), volunteer.at(day + 1))
