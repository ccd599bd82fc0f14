"""Alerts, and the steps of their life."""

from typing import Annotated

from fastapi import Query
from msgspec import Struct

from moodwave.events import Name, doc
from moodwave.ops import safety
from moodwave.ops.alerts import Alerts
from moodwave.storage import alerts
from moodwave.trial.alerts import Outcome, RaisedAlert, Status, redacted
from moodwave.trial.requests import Reason, Request

from ..access import Coordinator, Staff, StaffOrConsumer
from ..caller import Caller, not_found
from ..paging import Page, Paging, time_key
from ..routing import JsonRouter, SiteFilter

router = JsonRouter("Alerts")


class Step(Request, kw_only=True):
    note: Annotated[
        str, doc("What was done. It is erased with the participant.", max_length=500)
    ] = ""
    revision: Annotated[
        int | None, doc("The one that you saw. If someone has acted since, the answer is 409.")
    ] = None


class Closing(Step, kw_only=True):
    outcome: Outcome


class Naming(Request, kw_only=True):
    participant: Name
    reason: Reason = ""


class AlertCount(Struct):
    open: Annotated[int, doc("Nobody has taken these.")]
    taken: Annotated[int, doc("Taken, and not yet closed.")]


@router.get("/alerts")
def list_alerts(
    caller: StaffOrConsumer,
    paging: Paging,
    site: SiteFilter = None,
    acknowledged: Annotated[bool | None, Query(description="Taken or closed, or not.")] = None,
    status: Annotated[Status | None, Query(description="Only those that are this.")] = None,
    participant: Annotated[str | None, Query(description="Only what may be theirs.")] = None,
) -> Page[RaisedAlert]:
    """Alerts, newest first. For a consumer, each `user` and `note` is empty."""
    sites = [place.id for place in caller.sites(site)]
    found = (
        redacted(raised, "user", "note") if caller.is_consumer else raised
        for raised in alerts.at_sites(caller.connections.store, sites, status and [status])
        if acknowledged in (None, raised.status != "open") and participant in (None, *raised.people)
    )
    return paging.page(found, lambda raised: time_key(raised.alert), descending=True)


@router.get("/alert-count")
def count_alerts(caller: Staff) -> AlertCount:
    """How many alerts at your sites are not closed."""
    counts = alerts.count_unclosed(caller.connections.database, [s.id for s in caller.sites()])
    return AlertCount(counts["open"], counts["taken"])


@router.get("/alerts/{alert}")
def get_alert(caller: Staff, alert: str) -> RaisedAlert:
    """One alert."""
    raised = alerts.find(caller.connections.store, alert)
    if raised is None or not caller.reaches(raised.alert.site):
        raise not_found("alert")
    return raised


@router.post("/alerts/{alert}/acknowledgement")
def acknowledge_alert(caller: Coordinator, alert: str, body: Step) -> RaisedAlert:
    """Take an alert, which stops its messages. The first to take it has it."""
    return _acting_on(caller, alert).take(alert, body.note, body.revision)


@router.post("/alerts/{alert}/closure")
def close_alert(caller: Coordinator, alert: str, body: Closing) -> RaisedAlert:
    """Close an alert with its outcome. `not_reached` and `other` need a note."""
    return _acting_on(caller, alert).close(alert, body.outcome, body.note, body.revision)


@router.post("/alerts/{alert}/reopening")
def reopen_alert(caller: Coordinator, alert: str, body: Step) -> RaisedAlert:
    """Open a taken or closed alert again. The site's contacts are told again."""
    return _acting_on(caller, alert).reopen(alert, body.note, body.revision)


@router.post("/alerts/{alert}/assignment")
def assign_alert(caller: Coordinator, alert: str, body: Naming) -> RaisedAlert:
    """Say whose an alert is whose report was refused. Any other follows its data."""
    get_alert(caller, alert)
    registry = caller.connections.registry
    return safety.assign(registry, alert, body.participant, caller.user.id, body.reason)


def _acting_on(caller: Caller, alert: str) -> Alerts:
    get_alert(caller, alert)
    return Alerts(caller.connections.store, caller.user.id)
