"""Devices: the list, and one device live."""

from fastapi import APIRouter, Request, Response

from moodwave.storage.device_status import DEVICE_STATUS
from moodwave.streaming.worker import utc_now

from .. import overview
from ..access import Staff
from ..rendering import render
from .slices import PageNumber, Slice

router = APIRouter()


@router.get("/devices")
def devices_page(
    request: Request, caller: Staff, site: str = "", find: str = "", page: PageNumber = 1
) -> Response:
    connections, wanted = caller.connections, find.strip().casefold()
    found = [
        (place, report)
        for place in caller.sites(site or None)
        for report in overview.device_reports(connections, place, utc_now())
        if any(wanted in name.casefold() for name in (report.device, *report.wearers))
    ]
    found.sort(key=lambda row: (not row[1].recording, not row[1].silent, row[1].device))
    return render(
        request,
        "devices.html",
        sites=caller.sites(),
        devices=Slice(found, page),
        with_credential=set(connections.accounts.usernames()),
    )


@router.get("/devices/{device}")
def device_page(request: Request, caller: Staff, device: str) -> Response:
    found, connections, now = caller.device(device), caller.connections, utc_now()
    status = connections.store.get(DEVICE_STATUS, found.id, group=found.site)
    return render(
        request,
        "device.html",
        name=found.id,
        of=f"/devices/{found.id}",
        device=found,
        report=overview.device_report(connections, found, status, now),
        site=caller.site(found.site),
        zone=connections.registry.time_zone(found.site),
        now=now,
        assignments=connections.registry.assignments(found.id),
        has_credential=connections.accounts.find(found.id) is not None,
    )
