"""Adherence, daily records and recordings. All of it is for staff only."""

from datetime import date
from typing import Annotated

from fastapi import Query

from moodwave.events.fusion import DailyRecord
from moodwave.events.mood import MoodSummary
from moodwave.storage import results
from moodwave.storage.fusion import daily_records, recorded_days
from moodwave.streaming.worker import utc_now

from .. import overview
from ..access import Staff
from ..overview import Adherence, DeviceReport
from ..paging import Page, Paging, time_key
from ..routing import JsonRouter

router = JsonRouter("Results")

Until = Annotated[
    date | None,
    Query(ge=date(1985, 1, 1), le=date(2200, 1, 1), description="The last day; today by default."),
]


@router.get("/sites/{site}/adherence")
def list_adherence(
    caller: Staff, site: str, paging: Paging, until: Until = None
) -> Page[Adherence]:
    """Four weeks of each participant at a site, a day at a time."""
    rows = overview.adherence(caller.connections, caller.site(site), utc_now(), until)
    return paging.page(rows, lambda row: row.participant)


@router.get("/sites/{site}/device-status")
def list_device_status(caller: Staff, site: str, paging: Paging) -> Page[DeviceReport]:
    """When each device last had data, and whether it is silent or its clock is wrong."""
    rows = overview.device_reports(caller.connections, caller.site(site), utc_now())
    return paging.page(rows, lambda row: row.device)


@router.get("/participants/{participant}/days")
def list_days(caller: Staff, participant: str, paging: Paging) -> Page[DailyRecord]:
    """The latest revision of each daily record, newest day first."""
    who, store = caller.participant(participant).id, caller.connections.store
    days = paging.page(recorded_days(store, who), str, descending=True)
    return Page(daily_records(store, who, days.items)[::-1], days.next)


@router.get("/participants/{participant}/recordings")
def list_recordings(caller: Staff, participant: str, paging: Paging) -> Page[MoodSummary]:
    """The summary of each EEG recording, newest first."""
    found = results.recordings_of(caller.connections.store, caller.participant(participant).id)
    return paging.page(found, time_key, descending=True)
