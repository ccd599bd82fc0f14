"""A participant's way through a study: screening, arm, statuses and tasks."""

from typing import Annotated

from fastapi import Request, Response
from msgspec import Struct, field
from msgspec.structs import replace

from moodwave.events import doc
from moodwave.ops import adherence, allocation, statuses
from moodwave.ops.allocation import Drawn
from moodwave.ops.statuses import StatusSet
from moodwave.storage.protocols import history_at
from moodwave.streaming.worker import utc_now
from moodwave.trial import requests
from moodwave.trial.entities import Participant
from moodwave.trial.participation import StatusChange
from moodwave.trial.reminders import TITLE, calendar_of
from moodwave.trial.requests import NewScreening, NewStatus, Reason
from moodwave.trial.schedule import DueTask, tally

from ..access import Anyone, AnyoneUnblinded, Coordinator, StaffOrAssessor
from ..caller import Caller
from ..language import language_of, translator
from ..paging import Page
from ..routing import JsonRouter, base_url

router = JsonRouter("Participation")


class Levels(requests.Request, kw_only=True):
    levels: Annotated[
        dict[str, str], doc("Their level of each of the protocol's strata but the site.")
    ] = field(default_factory=dict)


class Unblinding(requests.Request):
    reason: Reason


class Tasks(Struct):
    """It is empty in a study with no protocol."""

    tasks: Annotated[list[DueTask], doc("Past and to come, in order.")]
    done: Annotated[int, doc("Of the participant's own tasks.")]
    due: Annotated[int, doc("Those that are done, or have closed.")]


class Calendar(Response):
    media_type = "text/calendar"


@router.post("/screenings", status_code=201)
def screen_participant(caller: Coordinator, body: NewScreening) -> StatusSet:
    """Give a pseudonym to someone who has not yet consented. Their consent enrols them."""
    caller.site(body.site)
    return statuses.screen(caller.trial, body)


@router.post("/participants/{participant}/randomisation")
def randomise_participant(caller: Coordinator, participant: str, body: Levels) -> Drawn:
    """Draw a participant's arm. Asking again gives the same one."""
    return allocation.randomise(caller.trial, caller.participant(participant).id, body.levels)


@router.post("/participants/{participant}/unblinding")
def unblind_participant(caller: Coordinator, participant: str, body: Unblinding) -> Drawn:
    """Let assessors see this participant's arm. It cannot be undone."""
    return allocation.unblind(caller.trial, caller.participant(participant).id, body.reason)


@router.get("/participants/{participant}/statuses")
def list_statuses(caller: StaffOrAssessor, participant: str) -> Page[StatusChange]:
    """Each change of status, in the order entered. An assessor is not given the reasons."""
    changes = caller.trial.participation(caller.participant(participant).id).changes
    shown = [replace(change, reason="") if caller.is_blinded else change for change in changes]
    return Page(shown, None)


@router.post("/participants/{participant}/statuses")
def set_status(caller: Coordinator, participant: str, body: NewStatus) -> StatusSet:
    """Set a participant's status. A withdrawal keeps their data, and takes their devices back."""
    return statuses.set_status(caller.trial, caller.participant(participant).id, body)


@router.get("/participants/{participant}/tasks")
def list_tasks(caller: Anyone, participant: str) -> Tasks:
    """What the protocol asks of a participant. An assessor sees what staff do for everyone."""
    tasks = tasks_seen_by(caller, caller.participant(participant))
    return Tasks(tasks, *tally(tasks))


@router.get("/participants/{participant}/calendar.ics", response_class=Calendar)
def get_calendar(request: Request, caller: AnyoneUnblinded, participant: str) -> Calendar:
    """Reminders of the participant's tasks from now on, as an iCalendar file."""
    who = caller.participant(participant)
    url, title = f"{base_url(request).rstrip('/')}/me", translator(language_of(request))(TITLE)
    ics = calendar_of(who.id, tasks_seen_by(caller, who), url, utc_now(), title)
    return Calendar(ics, headers={"Content-Disposition": 'attachment; filename="moodwave.ics"'})


def tasks_seen_by(caller: Caller, who: Participant) -> list[DueTask]:
    registry, person = caller.connections.registry, caller.trial.participation(who.id)
    if not caller.is_blinded:
        tasks = adherence.tasks_of(registry, person, utc_now())
        return [task for task in tasks if caller.is_staff or task.by == "participant"]
    hidden = history_at(registry, who.site).telltale_kinds()
    tasks = adherence.tasks_of(registry, replace(person, allocation=None), utc_now())
    return [t for t in tasks if t.by == "staff" and (t.instrument or t.kind) not in hidden]
