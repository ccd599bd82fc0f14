"""What a blinded assessor sees. These pages are given nothing that follows from an arm."""

from fastapi import Request, Response

from moodwave.events.reports import Diary
from moodwave.ops.statuses import enrolment_of
from moodwave.storage.protocols import history_at
from moodwave.streaming.worker import utc_now
from moodwave.trial.entities import Participant
from moodwave.trial.schedule import DueTask

from ..caller import Caller
from ..rendering import render
from ..routes.participants import enrolments
from ..routes.participation import tasks_seen_by
from ..routes.reports import reports_seen_by
from .slices import slice_of


def participants_page(
    request: Request, caller: Caller, site: str, find: str, page: int
) -> Response:
    people = enrolments(caller, caller.sites(site or None))
    found = [who for who in people if find.strip().casefold() in who.id.casefold()]
    return render(
        request,
        "assessor_list.html",
        sites=caller.sites(),
        people=slice_of(found, page),
        next_task=lambda who: next(iter(_waiting(caller, who)), None),
    )


def participant_page(request: Request, caller: Caller, who: Participant) -> Response:
    registry = caller.connections.registry
    history, zone = history_at(registry, who.site), registry.time_zone(who.site)
    own, hidden = history.instruments(utc_now().astimezone(zone).date()), history.telltale_kinds()
    return render(
        request,
        "assessor_participant.html",
        who=enrolment_of(registry, who, blinded=True),
        site=caller.site(who.site),
        zone=zone,
        waiting=_waiting(caller, who),
        reports=[r for r in reports_seen_by(caller, who) if not isinstance(r, Diary)],
        instruments={name: one for name, one in own.items() if name not in hidden},
    )


def _waiting(caller: Caller, who: Participant) -> list[DueTask]:
    return [task for task in tasks_seen_by(caller, who) if task.state in ("open", "upcoming")]
