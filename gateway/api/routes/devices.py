"""Devices: who has them, their credentials, and commands to them."""

from contextlib import suppress
from typing import Annotated

from fastapi import HTTPException, Query
from msgspec.structs import asdict

from moodwave.events import Name, doc
from moodwave.events.commands import Action, Reply
from moodwave.mqtt.accounts import Credential
from moodwave.ops.commands import REPLY_WITHIN_S, send_command
from moodwave.ops.credentials import Consumer
from moodwave.trial.entities import Assignment, Device
from moodwave.trial.requests import NewAssignment, NewConsumer, NewDevice, Reason, Request

from ..access import Administrator, Coordinator, Staff
from ..paging import Page, Paging
from ..routing import JsonRouter, ReasonQuery, SiteFilter

router = JsonRouter("Devices")


class NewCommand(Request, kw_only=True):
    action: Annotated[Action, doc("What to do. `stream` records until `stop`.")]
    seconds: Annotated[int | None, doc("For `record`, how long; for `stream`, the longest.")] = None
    recording: Annotated[Name | None, doc("For `download` and `erase`. Null is every file.")] = None
    force: Annotated[bool, doc("For `erase`: also erase what the platform does not have.")] = False
    timeout_s: Annotated[float, doc("How long to wait for a reply.", gt=0, le=30)] = REPLY_WITHIN_S
    reason: Reason = ""


class AssignmentMade(Assignment, kw_only=True, frozen=True):
    """An assignment, and whether it leaves the device shared."""

    shared: Annotated[bool, doc("Someone else has the device during some of it.")]
    shared_with: list[str]


class _DryRunError(Exception):
    """Rolls a transaction back."""


@router.get("/devices")
def list_devices(caller: Staff, paging: Paging, site: SiteFilter = None) -> Page[Device]:
    """The devices of your sites."""
    registry = caller.connections.registry
    found = (device for place in caller.sites(site) for device in registry.devices(place.id))
    return paging.page(found, lambda device: device.id)


@router.post("/devices", status_code=201)
def add_device(caller: Coordinator, body: NewDevice) -> Device:
    """Register a device. To upload, it also needs an assignment and a credential."""
    caller.site(body.site)
    return caller.trial.add_device(body)


@router.get("/devices/{device}/assignments")
def list_device_assignments(caller: Staff, device: str, paging: Paging) -> Page[Assignment]:
    """Who has or has had a device."""
    found = caller.connections.registry.assignments(caller.device(device).id)
    return paging.page(found, lambda assignment: assignment.key)


@router.post("/devices/{device}/assignments", status_code=201)
def assign_device(
    caller: Coordinator,
    device: str,
    body: NewAssignment,
    dry_run: Annotated[bool, Query(description="Only say what the answer would be.")] = False,
) -> AssignmentMade:
    """Give a device to a participant. With the start of an existing assignment, change its end.

    If someone else still has it, they now share it, unless `handover` is true.
    """
    caller.participant(body.participant)
    found, trial = caller.device(device), caller.trial
    with suppress(_DryRunError), caller.connections.database.transaction():
        made = trial.assign(found.id, body)
        others = trial.shared_with(made)
        if dry_run:
            raise _DryRunError
    return AssignmentMade(**asdict(made), shared=bool(others), shared_with=others)


@router.delete("/devices/{device}/assignments/{participant}")
def take_back_device(
    caller: Coordinator, device: str, participant: str, reason: ReasonQuery = ""
) -> None:
    """End a participant's assignment now. What the device recorded before is still theirs."""
    caller.trial.take_back(caller.device(device).id, caller.participant(participant).id, reason)


@router.post("/devices/{device}/credential", status_code=201)
def issue_credential(caller: Coordinator, device: str, reason: ReasonQuery = "") -> Credential:
    """A new MQTT credential, shown once. The previous one stops working at once."""
    return caller.credentials.for_devices([caller.device(device).id], reason)[0]


@router.delete("/devices/{device}/credential")
def revoke_credential(caller: Coordinator, device: str, reason: ReasonQuery = "") -> None:
    """Lock a device out of the broker at once."""
    caller.credentials.revoke(caller.device(device).id, reason)


@router.post("/sites/{site}/credentials", status_code=201)
def issue_missing_credentials(caller: Coordinator, site: str) -> list[Credential]:
    """A credential for each of a site's devices that has none, as after importing a roster."""
    credentials = caller.credentials
    return credentials.for_devices(credentials.devices_without(caller.site(site).id))


@router.post("/devices/{device}/commands")
def command_device(caller: Coordinator, device: str, body: NewCommand) -> Reply:
    """Send a command and wait for the device's first reply. 409 means that none came."""
    found = caller.device(device)
    order = asdict(body)
    reason, detail = order.pop("reason"), body.action + (" by force" if body.force else "")
    holders = [spell.participant for spell in caller.connections.registry.assignments(found.id)]
    particulars = {"new": order, "reason": reason, "about": holders if reason else ()}
    caller.audit("device.command", found.id, found.site, detail, **particulars)
    try:
        return send_command(caller.connections, found.id, **order)
    except TimeoutError as error:
        raise HTTPException(409, f"device {error}") from None


@router.get("/consumers")
def list_consumers(caller: Administrator, paging: Paging) -> Page[Consumer]:
    """The programs that may read the fusion feed over MQTT."""
    return paging.page(caller.credentials.consumers(), lambda consumer: consumer.name)


@router.post("/consumers", status_code=201)
def issue_consumer(caller: Administrator, body: NewConsumer) -> Credential:
    """A read-only MQTT credential, shown once. It replaces any of the same name."""
    return caller.credentials.for_consumer(body)


@router.delete("/consumers/{consumer}")
def revoke_consumer(caller: Administrator, consumer: str, reason: ReasonQuery = "") -> None:
    """Lock a consumer out of the broker and the API at once."""
    caller.credentials.revoke_consumer(consumer, reason)
