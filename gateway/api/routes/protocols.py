"""A study's protocol, and the flow of its participants."""

from datetime import date
from typing import Annotated

from fastapi import Query

from moodwave.events import doc
from moodwave.ops import protocols
from moodwave.ops.statuses import consort_flow
from moodwave.storage.protocols import history_of
from moodwave.trial.consort import Flow
from moodwave.trial.protocol import ProtocolVersion
from moodwave.trial.protocol_file import LARGEST_FILE_BYTES
from moodwave.trial.requests import Reason, Request

from ..access import Coordinator, Staff
from ..caller import not_found
from ..routing import JsonRouter, SiteFilter

router = JsonRouter("Protocol")


class NewProtocol(Request, kw_only=True):
    """If the study has a protocol, this is an amendment."""

    text: Annotated[str, doc("The TOML file.", max_length=LARGEST_FILE_BYTES)]
    applies_from: Annotated[date | None, doc("By default the start; for an amendment, today.")] = (
        None
    )
    amends: Annotated[
        int | None, doc("The version that you began from, or 0. If there is a later one, 409.")
    ] = None
    reason: Reason = ""


@router.get("/studies/{study}/protocol")
def get_study_protocol(
    caller: Staff,
    study: str,
    version: Annotated[int | None, Query(ge=1, description="By default the latest.")] = None,
) -> ProtocolVersion:
    """A study's protocol as it was set."""
    versions = history_of(caller.connections.registry, caller.study(study).id).versions
    if not versions or (version or 0) > len(versions):
        raise not_found("protocol")
    return versions[(version or 0) - 1][0]


@router.put("/studies/{study}/protocol")
def set_study_protocol(caller: Coordinator, study: str, body: NewProtocol) -> ProtocolVersion:
    """Check a protocol and store it. You must reach every site of the study."""
    known, text = caller.managed_study(study), body.text.replace("\r\n", "\n")
    return protocols.set_protocol(
        caller.trial, known.id, text, body.applies_from, body.reason, body.amends
    )


@router.get("/studies/{study}/flow")
def get_flow(caller: Staff, study: str, site: SiteFilter = None) -> Flow:
    """The counts of the CONSORT flow diagram, for the sites that you reach."""
    known = caller.study(study)
    sites = [place.id for place in caller.sites(site) if place.study == known.id]
    return consort_flow(caller.connections.registry, known.id, sites)
