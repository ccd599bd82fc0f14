"""What waits for a coordinator: held and flagged recordings, and dead letters."""

from typing import Annotated

import msgspec
from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.events import Instant, Name, Refusal, doc
from moodwave.events.codec import is_json
from moodwave.ops import dead_letters
from moodwave.storage import identity
from moodwave.storage.identity import Review
from moodwave.streaming.bus import publish_events
from moodwave.streaming.worker import utc_now
from moodwave.trial.requests import Request

from ..access import Caller, Coordinator, not_found
from ..paging import Page, Paging, time_key
from ..routing import JsonRouter, SiteFilter

router = JsonRouter("Held recordings and dead letters")

PREVIEW_CHARACTERS = 1500


class Decision(Request):
    participant: Annotated[
        Name | None, doc("Whose it is. Null discards a held one and leaves a flagged one flagged.")
    ]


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


@router.get("/reviews")
def list_reviews(caller: Coordinator, paging: Paging, site: SiteFilter = None) -> Page[Review]:
    """Recordings that are held because their wearer is unknown, or flagged as a mismatch."""
    return paging.page(reviews(caller, site), lambda each: f"{each.device}/{each.recording}")


@router.post("/devices/{device}/recordings/{recording}/assignment", status_code=202)
def assign_recording(caller: Coordinator, device: str, recording: str, body: Decision) -> None:
    """Say whose a held or flagged recording is. It leaves the list once that has been acted on."""
    found, connections = caller.device(device), caller.connections
    decision = identity.assignment_of(
        connections.store, found.site, found.id, recording, body.participant, utc_now()
    )
    publish_events(connections.bus, [decision])
    whose = f"to {body.participant or 'nobody'}"
    caller.audit("recording.assign", f"{found.id}/{recording}", found.site, whose)


@router.get("/dead-letters")
def list_dead_letters(
    caller: Coordinator, paging: Paging, site: SiteFilter = None
) -> Page[DeadLetter]:
    """Refused messages that have not been replayed, newest first."""
    page = paging.page(letters(caller, site), time_key, descending=True)
    return Page([summary(each) for each in page.items], page.next)


@router.get("/dead-letters/{letter}")
def get_dead_letter(caller: Coordinator, letter: str) -> Refusal:
    """One refused message, with its whole payload in Base64."""
    return _letter(caller, letter)


@router.post("/dead-letters/{letter}/replay", status_code=202)
def replay_dead_letter(caller: Coordinator, letter: str) -> None:
    """Send a refused message through again, once its cause is mended."""
    found = _letter(caller, letter)
    dead_letters.replay(caller.connections, found)
    caller.audit("dead-letter.replay", found.id, found.site or None)


class Replayed(Struct):
    replayed: int
    refused: Annotated[int, doc("How many are still unusable. They stay in the list.")]


@router.post("/devices/{device}/dead-letters/replay")
def replay_device_dead_letters(caller: Coordinator, device: str) -> Replayed:
    """Replay all that was refused from one device, oldest first, such as a whole recording."""
    found, result = caller.device(device), Replayed(0, 0)
    for letter in reversed(letters(caller, found.site)):
        if letter.device == found.id:
            try:
                dead_letters.replay(caller.connections, letter)
                result.replayed += 1
            except MoodwaveError:
                result.refused += 1
    caller.audit("dead-letter.replay", found.id, found.site, f"{result.replayed} messages")
    return result


def reviews(caller: Caller, site: str | None) -> list[Review]:
    store = caller.connections.store
    return [
        review
        for each in caller.sites(site)
        for listed in (identity.held_recordings, identity.flagged_recordings)
        for review in listed(store, each.id)
    ]


def letters(caller: Caller, site: str | None) -> list[Refusal]:
    only = caller.user.site if site is None else caller.site(site).id
    return dead_letters.list_dead_letters(caller.connections, only)


def _letter(caller: Caller, letter: str) -> Refusal:
    for each in letters(caller, None):
        if each.id == letter:
            return each
    raise not_found("dead letter")


def summary(letter: Refusal) -> DeadLetter:
    shared = {name: getattr(letter, name, None) for name in DeadLetter.__struct_fields__}
    extra = {"size_bytes": len(letter.payload), "preview": _preview(letter.payload)}
    return DeadLetter(**shared | extra)  # type: ignore[arg-type]


def _preview(payload: bytes) -> str:
    if is_json(payload):
        return payload[:PREVIEW_CHARACTERS].decode(errors="replace")
    try:
        fields = msgspec.msgpack.decode(payload, type=dict[str, object])
        text = "\n".join(f"{name}: {value!s:.120}" for name, value in fields.items())
    except (msgspec.MsgspecError, ValueError, OverflowError, RecursionError):
        text = payload[:PREVIEW_CHARACTERS].hex(" ")
    return text[:PREVIEW_CHARACTERS]
