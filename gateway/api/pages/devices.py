"""Devices: the list, one device live, and whose its recordings are."""

from fastapi import APIRouter, Request, Response

from moodwave.ops.device_recordings import recordings_of_device
from moodwave.storage.device_status import DEVICE_STATUS
from moodwave.streaming.worker import utc_now

from .. import overview
from ..access import Coordinator, Staff
from ..rendering import render
from .slices import PageNumber, slice_of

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
        devices=slice_of(found, page),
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
        report=overview.device_report(
            found, connections.registry.assignments(found.id), status, now
        ),
        site=caller.site(found.site),
        zone=connections.registry.time_zone(found.site),
        now=now,
        assignments=connections.registry.assignments(found.id),
        participants=connections.registry.participants(found.site),
        has_credential=connections.accounts.find(found.id) is not None,
    )


@router.get("/devices/{device}/recordings")
def device_recordings_page(
    request: Request, caller: Coordinator, device: str, history: bool = False, page: PageNumber = 1
) -> Response:
    found, registry = caller.device(device), caller.connections.registry
    return render(
        request,
        "device_recordings.html",
        device=found,
        recordings=slice_of(recordings_of_device(registry, found.id, history), page),
        history=history,
        zone=registry.time_zone(found.site),
        participants=registry.participants(found.site),
    )
