"""The list of alerts, and the page of one, to which a contact's message links."""

from fastapi import APIRouter, Request, Response

from moodwave.storage import alerts, audit, deliveries
from moodwave.trial.alerts import OUTCOMES

from ..access import Staff
from ..rendering import render
from ..routes.alerts import get_alert
from .slices import PageNumber, slice_of

router = APIRouter()


@router.get("/alerts")
def alerts_page(request: Request, caller: Staff, site: str = "", page: PageNumber = 1) -> Response:
    sites = [place.id for place in caller.sites(site or None)]
    found = alerts.at_sites(caller.connections.store, sites)
    closed = (raised for raised in found if raised.status == "closed")
    return render(
        request,
        "alerts.html",
        unclosed=[raised for raised in found if raised.status != "closed"],
        closed=slice_of(sorted(closed, key=lambda raised: raised.alert.time, reverse=True), page),
    )


@router.get("/alerts/{alert}")
def alert_page(request: Request, caller: Staff, alert: str) -> Response:
    raised, store = get_alert(caller, alert), caller.connections.store
    site, registry = caller.site(raised.alert.site), caller.connections.registry
    return render(
        request,
        "alert.html",
        raised=raised,
        site=site,
        zone=registry.time_zone(site.id),
        outcomes=OUTCOMES,
        people=[] if raised.attribution else [who.id for who in registry.participants(site.id)],
        steps=audit.entries_about(store, alert) if caller.coordinates else [],
        deliveries=deliveries.of_alert(store, alert) if caller.coordinates else [],
    )
