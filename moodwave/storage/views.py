"""The tables that the pages read. The views service writes them; all are for staff only."""

from collections.abc import Iterable
from datetime import date, datetime

from msgspec import Struct
from msgspec.structs import replace

from moodwave.errors import MoodwaveError
from moodwave.events import reports
from moodwave.events.fusion import Alert, Level, Status
from moodwave.events.identity import Identity
from moodwave.events.mood import MoodSummary
from moodwave.storage.store import Erasure, Store, Table

AnyReport = (
    reports.Phq9
    | reports.Diary
    | reports.TherapistRating
    | reports.Questionnaire
    | reports.Cortisol
    | reports.SpeechScore
)


class Day(Struct, frozen=True, array_like=True, gc=False):
    """The little of a daily record that the overview needs."""

    revision: int
    has_data: bool
    missing: tuple[str, ...]
    status: Status
    level: Level | None


class Month(Struct):
    """One participant's month. Both maps are by day of the month."""

    days: dict[int, Day] = {}
    good_signal: dict[int, bool] = {}
    """For each day with EEG, whether any of its recordings was good."""


class Acknowledgement(Struct, frozen=True):
    user: str
    time: datetime
    note: str = ""


class RaisedAlert(Struct, frozen=True):
    """An alert, and who has taken it up."""

    participant: str
    alert: Alert
    acknowledged: Acknowledgement | None = None


class DeviceStatus(Struct, frozen=True):
    """Times are the signal's, so a device that uploads only old data still shows as silent."""

    last_data_at: datetime | None = None
    eeg_at: datetime | None = None
    recording: bool = False
    """Whether an EEG recording was still under way at `eeg_at`."""
    clock_checked_at: datetime | None = None
    clock_ahead_s: float | None = None


class Filed(Struct, frozen=True):
    report: AnyReport


MONTHS = Table("view-months", Month, Erasure.BY_KEY)
"""Grouped by `month_group` and keyed by participant: a site's four weeks take two reads."""
ALERTS = Table("view-alerts", RaisedAlert, Erasure.BY_FIELD)
"""Grouped by site."""
DEVICE_STATUS = Table("view-devices", DeviceStatus, Erasure.NOTHING_PERSONAL)
"""Grouped by site."""
IDENTITIES = Table("view-identities", Identity, Erasure.BY_FIELD)
"""The latest of each device, for a live page that opens in mid-recording."""
RECORDINGS = Table("view-recordings", MoodSummary, Erasure.BY_GROUP)
REPORTS = Table("view-reports", Filed, Erasure.BY_GROUP)


def month_group(site: str, day: date) -> str:
    return f"{site}/{day.year:04}-{day.month:02}"


def alerts_at(store: Store, sites: Iterable[str]) -> list[RaisedAlert]:
    """Possible self-harm first, then the newest."""
    found = [each for site in sites for each in store.items(ALERTS, group=site).values()]
    return sorted(found, key=lambda e: (e.alert.kind == "self_harm", e.alert.time), reverse=True)


def acknowledge(store: Store, site: str, alert: str, by: Acknowledgement) -> RaisedAlert:
    """The first acknowledgement stands."""

    def taken_up(found: RaisedAlert | None) -> RaisedAlert:
        if found is None:
            raise MoodwaveError("there is no such alert")
        return found if found.acknowledged else replace(found, acknowledged=by)

    return store.update(ALERTS, alert, taken_up, group=site)


def reports_of(store: Store, participant: str) -> list[AnyReport]:
    """Newest first."""
    found = (each.report for each in store.items(REPORTS, group=participant).values())
    return sorted(found, key=lambda each: each.time, reverse=True)


def recordings_of(store: Store, participant: str) -> list[MoodSummary]:
    """Newest first."""
    found = store.items(RECORDINGS, group=participant).values()
    return sorted(found, key=lambda each: each.start, reverse=True)
