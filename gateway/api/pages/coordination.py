"""The pages for running a trial: enrolment, reviews, dead letters, export, audit and set-up."""

from collections import defaultdict
from functools import cache
from zoneinfo import available_timezones

from fastapi import APIRouter, Request, Response

from moodwave.events import Refusal
from moodwave.storage.access import all_users

from ..access import Administrator, Coordinator, Staff
from ..paging import Cursor
from ..rendering import render
from ..routes import reviews
from ..routes.users import list_audit
from .slices import ROWS, PageNumber, Slice

router = APIRouter()


@router.get("/enrolment")
def enrolment_page(request: Request, caller: Coordinator) -> Response:
    registry, sites = caller.connections.registry, caller.sites()
    return render(
        request,
        "enrolment.html",
        sites=sites,
        participants=[who for site in sites for who in registry.participants(site.id)],
        devices=[device for site in sites for device in registry.devices(site.id)],
        lacking={site.id: len(caller.credentials.devices_without(site.id)) for site in sites},
    )


@router.get("/recordings")
def reviews_page(request: Request, caller: Coordinator, page: PageNumber = 1) -> Response:
    found = sorted(
        reviews.reviews(caller, None), key=lambda review: (review.kind != "held", review.start)
    )
    return render(
        request,
        "reviews.html",
        reviews=Slice(found, page),
        choices=lambda review: review.candidates,
        zone_of=caller.connections.registry.time_zone,
    )


@router.get("/dead-letters")
def dead_letters_page(request: Request, caller: Coordinator, page: PageNumber = 1) -> Response:
    """Letters with one cause are shown as one: a refused recording is hundreds of them."""
    alike: dict[tuple[str | None, str, str], list[Refusal]] = defaultdict(list)
    for letter in reviews.letters(caller, None):
        alike[letter.device, letter.service, letter.reason].append(letter)
    return render(
        request,
        "dead_letters.html",
        groups=Slice(list(alike.values()), page),
        summary=reviews.summary,
        registry=caller.connections.registry,
    )


@router.get("/export")
def export_page(request: Request, caller: Staff) -> Response:
    return render(request, "export.html", sites=caller.sites())


@router.get("/audit")
def audit_page(request: Request, caller: Coordinator, after: str | None = None) -> Response:
    return render(request, "audit.html", log=list_audit(caller, Cursor(after, ROWS)), after=after)


@router.get("/set-up")
def set_up_page(request: Request, caller: Administrator) -> Response:
    users = all_users(caller.connections.store)
    return render(
        request,
        "set_up.html",
        studies=caller.connections.registry.studies(),
        sites=caller.sites(),
        users=[user for user in users if user.role != "participant"],
        consumers=caller.credentials.consumers(),
        zones=_zones(),
    )


@cache
def _zones() -> list[str]:
    return sorted(zone for zone in available_timezones() if "/" in zone or zone == "UTC")
