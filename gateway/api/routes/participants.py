"""Enrolment."""

from typing import Annotated

from fastapi import Depends, Query, Request
from msgspec import UNSET
from msgspec.structs import replace

from moodwave.events import doc
from moodwave.ops.roster import Imported, import_roster
from moodwave.ops.statuses import Enrolment, enrolment_of, enrolments_at
from moodwave.trial.entities import Assignment, Participant, Site
from moodwave.trial.requests import Consent, NewParticipant

from ..access import Anyone, AnyoneUnblinded, Coordinator, StaffOrAssessor
from ..caller import Caller
from ..paging import Page, Paging
from ..qr import qr_svg
from ..routing import JsonRouter, ReasonQuery, SiteFilter, base_url
from .users import Link

router = JsonRouter("Participants")

_SHEET = {"required": True, "content": {"text/csv": {"schema": {"type": "string"}}}}


class Invitation(Link):
    qr_svg: Annotated[str, doc("The link as a QR code.")]


async def _upload(request: Request) -> bytes:
    return await request.body()


@router.get("/participants")
def list_participants(
    caller: StaffOrAssessor, paging: Paging, site: SiteFilter = None
) -> Page[Enrolment]:
    """The participants of your sites, with their status and, unless you are blinded, arm."""
    return paging.page(enrolments(caller, caller.sites(site)), lambda who: who.id)


@router.post("/participants", status_code=201)
def enrol_participant(caller: Coordinator, body: NewParticipant) -> Participant:
    """Enrol a participant under a pseudonym: a new one, or the one from their screening."""
    caller.site(body.site)
    return caller.trial.enrol(body)


@router.get("/participants/{participant}")
def get_participant(caller: Anyone, participant: str) -> Enrolment:
    """One participant. They are not told the name of their own arm."""
    who = caller.participant(participant)
    found = enrolment_of(caller.connections.registry, who, caller.is_blinded)
    return found if caller.is_staff else replace(found, arm=UNSET)


@router.put("/participants/{participant}/consent")
def record_consent(caller: Coordinator, participant: str, body: Consent) -> Participant:
    """Correct a consent, or note a renewed one."""
    return caller.trial.record_consent(caller.participant(participant).id, body)


@router.get("/participants/{participant}/assignments")
def list_participant_assignments(
    caller: AnyoneUnblinded, participant: str, paging: Paging
) -> Page[Assignment]:
    """The devices that a participant has or has had."""
    found = caller.connections.registry.assignments_of(caller.participant(participant).id)
    return paging.page(found, lambda spell: f"{spell.device}/{spell.key}")


@router.post("/participants/{participant}/links", status_code=201)
def link_participant(request: Request, caller: Coordinator, participant: str) -> Invitation:
    """A one-time link to the participant's own page, at the installation's public address."""
    user = caller.users.of_participant(caller.participant(participant).id)
    url = caller.users.link(user, caller.connections.settings.public_url or base_url(request))
    return Invitation(url, qr_svg(url))


@router.delete("/participants/{participant}/access")
def reset_participant(caller: Coordinator, participant: str, reason: ReasonQuery = "") -> None:
    """Sign a participant out everywhere and forget their password, as after a lost phone."""
    caller.users.reset(caller.users.of_participant(caller.participant(participant).id), reason)


@router.post("/roster", openapi_extra={"requestBody": _SHEET})
def upload_roster(
    caller: Coordinator,
    sheet: Annotated[bytes, Depends(_upload)],
    site: SiteFilter = None,
    dry_run: Annotated[bool, Query(description="Only check it.")] = False,
) -> Imported:
    """Enrol participants and devices from a CSV or Excel file, sent as the body.

    The columns are participant, site, consented_at, consent_version, device, model, start, end,
    arm and randomised_at.
    If any row is wrong, nothing is imported. What is already there is left alone.
    """
    only = caller.user.site if site is None else caller.site(site).id
    return import_roster(caller.trial, sheet, only, dry_run, caller.site_filter())


def enrolments(caller: Caller, sites: list[Site]) -> list[Enrolment]:
    registry = caller.connections.registry
    return [who for site in sites for who in enrolments_at(registry, site.id, caller.is_blinded)]
