"""Questionnaires, diaries, ratings and values from outside instruments."""

from typing import Annotated

from fastapi import HTTPException
from msgspec import UNSET, Struct
from msgspec.structs import replace

from moodwave.errors import MoodwaveError
from moodwave.events import Event, Instant, decode_as, doc
from moodwave.events.base import NO_TIME
from moodwave.events.codec import schema_version
from moodwave.events.reports import Diary, Phq9, Questionnaire
from moodwave.ops.admission import admit_report
from moodwave.storage import results
from moodwave.storage.protocols import history_at
from moodwave.storage.results import AnyReport
from moodwave.streaming.bus import publish_events
from moodwave.streaming.worker import utc_now
from moodwave.translatable import translatable
from moodwave.trial.entities import Participant
from moodwave.trial.requests import Reason, Request

from ..access import Coordinator, Reporter, StaffOrAssessor
from ..caller import Caller
from ..paging import Page, Paging, time_key
from ..routing import DecodedAs, JsonRouter

router = JsonRouter("Reports")


class Receipt(Struct):
    """The report is kept. It says nothing of a score, since participants see it."""

    id: Annotated[str, doc("The same for the same report, so sending one twice is harmless.")]
    time: Instant


class Voiding(Request):
    reason: Reason


@router.post("/participants/{participant}/reports", status_code=202)
def send_report(
    caller: Reporter, participant: str, body: Annotated[bytes, DecodedAs(AnyReport)]
) -> Receipt:
    """Send a report, as on MQTT's `up/report`.

    A participant may send a diary, a PHQ-9 and the instruments that the protocol asks of them.
    `time` defaults to now. The path alone says whose it is. A positive answer to item 9 of the
    PHQ-9, or to another safety item, raises an alert even if the report is refused.
    """
    who, now = caller.participant(participant), utc_now()

    def read(payload: bytes) -> Event:
        given: Event = decode_as(payload, AnyReport)  # type: ignore[arg-type]
        if given.version != schema_version(type(given)):
            raise MoodwaveError(
                f"this installation does not read version {given.version} of a report"
            )
        given.time = now if given.time == NO_TIME else given.time
        if not caller.is_staff:
            _check_own(caller, who, given)
        return given

    report = admit_report(caller.connections.registry, who, body, now, read)
    if caller.is_staff:
        entered = {"report": report.id, "time": report.time}
        caller.publish_audited(report, "report.enter", report.type_name(), new=entered)
    else:
        publish_events(caller.connections.bus, [report])
    return Receipt(report.id, report.time)


@router.get("/participants/{participant}/reports")
def list_reports(caller: StaffOrAssessor, participant: str, paging: Paging) -> Page[AnyReport]:
    """A participant's reports, newest first."""
    found = reports_seen_by(caller, caller.participant(participant))
    return paging.page(found, time_key, descending=True)


@router.post("/participants/{participant}/reports/{report}/void", status_code=202)
def void_report(caller: Coordinator, participant: str, report: str, body: Voiding) -> None:
    """Take a report out of days, pages and exports. Its alert is closed as a mistake."""
    caller.reviews.void_report(caller.participant(participant).id, report, body.reason)


def reports_seen_by(caller: Caller, who: Participant) -> list[AnyReport]:
    """An assessor sees none of a kind that only some arms are asked, nor which kit sent one."""
    found = results.reports_of(caller.connections.store, who.id)
    if not caller.is_blinded:
        return found
    hidden = history_at(caller.connections.registry, who.site).telltale_kinds()
    shown = (report for report in found if results.kind_of(report) not in hidden)
    return [replace(report, device=None, attribution_id=UNSET) for report in shown]


def _check_own(caller: Caller, who: Participant, report: Event) -> None:
    registry, person = caller.connections.registry, caller.trial.participation(who.id)
    tasks = (
        task
        for protocol in history_at(registry, who.site).protocols
        for task in protocol.tasks_of(person.arm).values()
    )
    asked = {task.instrument for task in tasks if task.by == "participant"}
    is_asked = isinstance(report, Questionnaire) and report.instrument in asked
    if not (is_asked or isinstance(report, Diary | Phq9)):
        raise HTTPException(
            403, "a participant may send only a diary or a PHQ-9, or what the protocol asks of them"
        )
    if person.status == "withdrawn" and report.time >= person.changes[-1].recorded_at:
        raise HTTPException(
            403, translatable("you have left the study, so nothing more is recorded")
        )
