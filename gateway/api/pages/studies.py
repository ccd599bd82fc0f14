"""A study's page: its flow, its people and its protocol."""

from datetime import date

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from moodwave.ops.adherence import tasks_of_people
from moodwave.storage.participation import participations_at
from moodwave.storage.protocols import history_of
from moodwave.streaming.worker import utc_now
from moodwave.trial.protocol_file import default_text
from moodwave.trial.schedule import tally

from ..access import Staff
from ..rendering import render
from ..routes.participants import enrolments
from ..routes.protocols import get_flow
from .slices import PageNumber, slice_of

router = APIRouter()


@router.get("/studies")
def studies_page(request: Request, caller: Staff) -> Response:
    if len(studies := caller.studies()) == 1:
        return RedirectResponse(f"/studies/{studies[0].id}", 303)
    return render(request, "studies.html", studies=studies)


@router.get("/studies/{study}")
def study_page(
    request: Request,
    caller: Staff,
    study: str,
    site: str = "",
    find: str = "",
    page: PageNumber = 1,
) -> Response:
    known, registry, now = caller.study(study), caller.connections.registry, utc_now()
    history, sites = history_of(registry, known.id), caller.sites(site or None)
    sites = [place for place in sites if place.study == known.id]
    wanted = find.strip().casefold()
    people = slice_of([w for w in enrolments(caller, sites) if wanted in w.id.casefold()], page)
    shown = {who.id for who in people.rows}
    everyone = (who for place in sites for who in participations_at(registry, place.id))
    tasks = tasks_of_people(registry, [who for who in everyone if who.participant in shown], now)
    return render(
        request,
        "study.html",
        study=known,
        sites=[place for place in caller.sites() if place.study == known.id],
        flow=get_flow(caller, known.id, site or None),
        people=people,
        tallies={who: tally(tasks.get(who, ())) for who in shown},
        versions=[version for version, _ in reversed(history.versions)],
        protocol=history.on(date.max),
        default_text=default_text,
    )
