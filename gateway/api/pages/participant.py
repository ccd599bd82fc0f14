"""A participant as staff see them, and the participant's own page."""

from datetime import timedelta

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from moodwave.events.reports import Diary, Phq9
from moodwave.storage import alerts, results
from moodwave.storage.fusion import daily_records
from moodwave.storage.music import change_scale_tables
from moodwave.streaming.worker import utc_now

from .. import overview
from ..access import Anyone, Coordinator, Staff
from ..rendering import render
from ..routes.erasure import get_erasure
from ..routes.results import Until
from . import trends

router = APIRouter()

PHQ9_EVERY = timedelta(days=14)


@router.get("/participants/{participant}")
def participant_page(
    request: Request, caller: Staff, participant: str, until: Until = None
) -> Response:
    who, now = caller.participant(participant), utc_now()
    store, registry = caller.connections.store, caller.connections.registry
    zone = registry.time_zone(who.site)
    days = overview.window(until or now.astimezone(zone).date())
    records = {record.day: record for record in daily_records(store, who.id, days)}
    recordings, reports = results.recordings_of(store, who.id), results.reports_of(store, who.id)
    return render(
        request,
        "participant.html",
        who=who,
        site=caller.site(who.site),
        zone=zone,
        now=now,
        days=days,
        until=until,
        records=records,
        trends=trends.trends(days, records),
        headlines=trends.HEADLINES,
        nights=list(trends.nights(days, records, zone)),
        their_alerts=alerts.concerning(store, who.id),
        reports=[e for e in reports if not isinstance(e, Diary)],
        diaries=[
            e for e in reports if isinstance(e, Diary) and e.time.astimezone(zone).date() in days
        ],
        recordings=[e for e in recordings if e.start.astimezone(zone).date() <= days[-1]],
        change_tables=change_scale_tables(store, who.id),
        assignments=registry.assignments_of(who.id),
    )


@router.get("/participants/{participant}/live")
def participant_live_page(request: Request, caller: Staff, participant: str) -> Response:
    who = caller.participant(participant)
    return render(request, "live.html", name=who.id, of=f"/participants/{who.id}", device=None)


@router.get("/participants/{participant}/erasure")
def erasure_page(request: Request, caller: Coordinator, participant: str) -> Response:
    job, registry = get_erasure(caller, participant), caller.connections.registry
    return render(
        request, "erasure.html", name=participant, job=job, left=registry.withdrawal(participant)
    )


@router.get("/me")
def own_page(request: Request, caller: Anyone) -> Response:
    """It is given no assessment and no score, so it cannot show one."""
    if caller.user.participant is None:
        return RedirectResponse("/", 303)
    who = caller.participant(caller.user.participant)
    store, zone = caller.connections.store, caller.connections.registry.time_zone(who.site)
    now, reports = utc_now(), results.reports_of(store, who.id)
    today = now.astimezone(zone).date()
    diaries, answered = (
        [report.time.astimezone(zone).date() for report in reports if isinstance(report, kind)]
        for kind in (Diary, Phq9)
    )
    recorded = {
        summary.start.astimezone(zone).date() for summary in results.recordings_of(store, who.id)
    }
    return render(
        request,
        "own.html",
        now=now,
        needs_support=any(
            (raised.participant, raised.alert.kind) == (who.id, "self_harm")
            and now - (raised.alert.received_at or raised.alert.time) < PHQ9_EVERY
            for raised in alerts.concerning(store, who.id)
        ),
        participant=who.id,
        today=today,
        recorded=today in recorded,
        diary_done=today in diaries,
        phq9_on=answered[0] if answered else None,
        phq9_due=not answered or today - answered[0] >= PHQ9_EVERY,
    )
