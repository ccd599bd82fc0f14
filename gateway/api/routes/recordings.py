"""Whose each recording is: those that wait for a coordinator, and moving any of them."""

from typing import Annotated

from fastapi import Query

from moodwave.events import Name, doc
from moodwave.ops.device_recordings import recordings_of_device
from moodwave.ops.reviews import waiting_reviews
from moodwave.storage.identity import Review
from moodwave.trial.attribution import Attribution
from moodwave.trial.requests import Reason, Request

from ..access import Coordinator
from ..caller import Caller
from ..paging import Page, Paging
from ..routing import JsonRouter, SiteFilter

router = JsonRouter("Whose recordings are")


class Decision(Request):
    participant: Annotated[
        Name | None, doc("Whose it is. Null is nobody's, but leaves a flagged one flagged.")
    ]
    reason: Reason = ""


@router.get("/reviews")
def list_reviews(caller: Coordinator, paging: Paging, site: SiteFilter = None) -> Page[Review]:
    """Uploads that are held because their owner is unknown, or flagged as a mismatch."""
    return paging.page(reviews(caller, site), lambda r: f"{r.device}/{r.recording}/{r.attribution}")


@router.get("/devices/{device}/recordings")
def list_device_recordings(
    caller: Coordinator,
    device: str,
    paging: Paging,
    history: Annotated[bool, Query(description="Also revisions that were replaced.")] = False,
) -> Page[Attribution]:
    """Whose each recording and report of a device is, and on what basis, newest first."""
    found = recordings_of_device(caller.connections.registry, caller.device(device).id, history)
    return paging.page(found, _place, descending=True)


@router.post("/devices/{device}/recordings/{recording}/assignment", status_code=202)
def assign_recording(caller: Coordinator, device: str, recording: str, body: Decision) -> None:
    """Say whose any recording is, by its name or its `id`. Its results follow in a few seconds.

    It needs a `reason`, unless it was held and goes to one of its candidates or to nobody.
    """
    whose = body.participant and caller.participant(body.participant).id
    caller.reviews.assign(caller.device(device), recording, whose, body.reason)


def reviews(caller: Caller, site: str | None) -> list[Review]:
    return waiting_reviews(caller.connections.store, [found.id for found in caller.sites(site)])


def _place(row: Attribution) -> str:
    return f"{row.start.timestamp():019.6f}-{row.revision:06}-{row.id}"
