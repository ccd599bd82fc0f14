"""The pages for running a trial: enrolment, reviews, dead letters, export, audit and set-up."""

from functools import cache, partial
from zoneinfo import available_timezones

from fastapi import APIRouter, Request, Response

from moodwave.storage import refusals
from moodwave.storage.access import all_users
from moodwave.storage.identity import Review
from moodwave.storage.refusal_queries import count_causes, page_of_causes
from moodwave.trial.uploads import clues_in

from ..access import Administrator, Coordinator, StaffOrAssessor
from ..paging import Cursor
from ..rendering import render
from ..routes.data import list_exports
from ..routes.dead_letters import summary
from ..routes.recordings import reviews
from ..routes.users import list_audit
from .slices import ROWS, PageNumber, Slice, slice_of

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
    registry = caller.connections.registry

    def choices(review: Review) -> list[str]:
        """Its candidates, and for a held one anyone else who has ever had the device."""
        spells = registry.assignments(review.device) if review.kind == "held" else []
        return list(dict.fromkeys([*review.candidates, *(spell.participant for spell in spells)]))

    found = slice_of(reviews(caller, None), page)
    return render(request, "reviews.html", reviews=found, choices=choices, registry=registry)


@router.get("/dead-letters")
def dead_letters_page(
    request: Request,
    caller: Coordinator,
    page: PageNumber = 1,
    cause: str = "",
    after: str | None = None,
) -> Response:
    """Letters with one cause are shown as one. With `cause`, those letters are shown one by one."""
    store, registry, sites = caller.connections.store, caller.connections.registry, caller.sites()
    within, causes, letters = caller.site_filter(), None, None
    if cause:
        found = refusals.waiting(store, within, after, cause=cause)
        letters = Cursor(after, ROWS).take(found, refusals.cursor_of)
    else:
        causes = Slice(count_causes(store, within), page, partial(page_of_causes, store, within))
    return render(
        request,
        "dead_letters.html",
        causes=causes,
        letters=letters,
        summary=summary,
        clues_in=clues_in,
        registry=registry,
        participants=[who for site in sites for who in registry.participants(site.id)],
    )


@router.get("/export")
def export_page(request: Request, caller: StaffOrAssessor) -> Response:
    places = {"sites": caller.sites(), "studies": caller.studies()}
    exports = list_exports(caller, Cursor(limit=20)).items
    return render(request, "export.html", **places, exports=exports)


@router.get("/audit")
def audit_page(request: Request, caller: Coordinator, after: str | None = None) -> Response:
    return render(request, "audit.html", log=list_audit(caller, Cursor(after, ROWS)))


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
        has_institution=bool(caller.connections.settings.oidc_issuer),
    )


@cache
def _zones() -> list[str]:
    return sorted(zone for zone in available_timezones() if "/" in zone or zone == "UTC")
