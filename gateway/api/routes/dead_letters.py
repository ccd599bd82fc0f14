"""Dead letters: refused messages, which wait until someone replays, assigns or discards them."""

from typing import Annotated

from msgspec import Struct

from moodwave.events import Instant, Name, Refusal, doc
from moodwave.ops.triage import preview
from moodwave.storage import refusals
from moodwave.trial.requests import Reason, Request

from ..access import Coordinator
from ..caller import Caller, not_found
from ..paging import Page, Paging
from ..routing import JsonRouter, ReasonQuery, SiteFilter

router = JsonRouter("Dead letters")


class DeadLetter(Struct, kw_only=True):
    """A refused message, without its payload."""

    id: str
    time: Instant
    site: str
    device: str | None
    service: Annotated[str, doc("The service that refused it.")]
    source: Annotated[str, doc("The topic it came on.")]
    reason: str
    size_bytes: int
    truncated: Annotated[bool, doc("Only its start was kept, so it cannot be replayed.")]
    preview: Annotated[str, doc("The start of the payload, as text.")]


class Owner(Request):
    participant: Name
    reason: Reason
    whole_recording: Annotated[
        bool, doc("Also the earlier messages of its recording that were refused alike.")
    ] = False


class Discarding(Request):
    reason: Reason
    all_alike: Annotated[
        bool, doc("Also the earlier messages from its device that were refused alike.")
    ] = False


class DealtWith(Struct):
    messages: Annotated[int, doc("How many have left the list.")]


class Replayed(Struct):
    replayed: int
    refused: Annotated[int, doc("How many are still unusable. They stay in the list.")]


@router.get("/dead-letters")
def list_dead_letters(
    caller: Coordinator, paging: Paging, site: SiteFilter = None
) -> Page[DeadLetter]:
    """Refused messages that wait, newest first."""
    found = refusals.waiting(caller.connections.store, caller.site_filter(site), paging.after)
    page = paging.take(found, refusals.cursor_of)
    return Page([summary(letter) for letter in page.items], page.next)


@router.get("/dead-letters/{letter}")
def get_dead_letter(caller: Coordinator, letter: str) -> Refusal:
    """One refused message, with its whole payload in Base64. Reading it is audited."""
    caller.triage.note_shown([found := _letter(caller, letter)])
    return found


@router.post("/dead-letters/{letter}/replay", status_code=202)
def replay_dead_letter(caller: Coordinator, letter: str, reason: ReasonQuery = "") -> None:
    """Send a refused message through again, once its cause is mended."""
    caller.triage.replay(_letter(caller, letter), reason)


@router.post("/dead-letters/{letter}/assignment", status_code=202)
def assign_dead_letter(caller: Coordinator, letter: str, body: Owner) -> DealtWith:
    """Say whose a refused upload is, whatever the assignments say, and send it through."""
    found, whose = _letter(caller, letter), caller.participant(body.participant).id
    return DealtWith(caller.triage.assign(found, whose, body.reason, body.whole_recording))


@router.post("/dead-letters/{letter}/discard")
def discard_dead_letter(caller: Coordinator, letter: str, body: Discarding) -> DealtWith:
    """Take a refused message off the list for good. The same upload does not come back."""
    return DealtWith(caller.triage.discard(_letter(caller, letter), body.reason, body.all_alike))


@router.post("/devices/{device}/dead-letters/replay")
def replay_device_dead_letters(caller: Coordinator, device: str) -> Replayed:
    """Replay all that was refused from one device, oldest first, such as a whole recording."""
    found = caller.device(device)
    return Replayed(*caller.triage.replay_device(found.site, found.id))


def _letter(caller: Caller, letter: str) -> Refusal:
    for found in refusals.waiting(caller.connections.store, caller.site_filter(), id=letter):
        return found
    raise not_found("dead letter")


def summary(letter: Refusal) -> DeadLetter:
    shared = {name: getattr(letter, name, None) for name in DeadLetter.__struct_fields__}
    extra = {"size_bytes": len(letter.payload), "preview": preview(letter.payload)}
    return DeadLetter(**shared | extra)  # type: ignore[arg-type]
