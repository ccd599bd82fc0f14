"""What waits for a coordinator: held and flagged recordings, and dead letters."""

from typing import Annotated

import msgspec
from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.events import Instant, Name, Refusal, doc
from moodwave.events.codec import is_json
from moodwave.ops import dead_letters
from moodwave.ops.reviews import Reviews, waiting_reviews
from moodwave.storage import refusals
from moodwave.storage.identity import Review
from moodwave.trial.requests import Reason, Request

from ..access import Caller, Coordinator, not_found
from ..paging import Page, Paging
from ..routing import JsonRouter, SiteFilter

router = JsonRouter("Held recordings and dead letters")

PREVIEW_CHARACTERS = 1500


class Decision(Request):
    participant: Annotated[
        Name | None, doc("Whose it is. Null discards a held one and leaves a flagged one flagged.")
    ]
    reason: Reason = ""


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
    return paging.page(reviews(caller, site), lambda r: f"{r.device}/{r.recording}/{r.attribution}")


@router.post("/devices/{device}/recordings/{recording}/assignment", status_code=202)
def assign_recording(caller: Coordinator, device: str, recording: str, body: Decision) -> None:
    """Say whose any recording is. All that came of it follows in a few seconds."""
    whose = body.participant and caller.participant(body.participant).id
    Reviews(caller.connections, caller.user.id).assign(
        caller.device(device), recording, whose, body.reason
    )


@router.get("/dead-letters")
def list_dead_letters(
    caller: Coordinator, paging: Paging, site: SiteFilter = None
) -> Page[DeadLetter]:
    """Refused messages that have not been replayed, newest first."""
    found = refusals.waiting(caller.connections.store, _sites(caller, site), paging.after)
    page = paging.take(found, refusals.cursor_of)
    return Page([summary(letter) for letter in page.items], page.next)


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
    store = caller.connections.store
    for letter in refusals.waiting(store, [found.site], oldest_first=True, device=found.id):
        try:
            dead_letters.replay(caller.connections, letter)
            result.replayed += 1
        except MoodwaveError:
            result.refused += 1
    caller.audit("dead-letter.replay", found.id, found.site, f"{result.replayed} messages")
    return result


def reviews(caller: Caller, site: str | None) -> list[Review]:
    return waiting_reviews(caller.connections.store, [found.id for found in caller.sites(site)])


def letters(caller: Caller, site: str | None) -> list[Refusal]:
    return list(refusals.waiting(caller.connections.store, _sites(caller, site)))


def _sites(caller: Caller, site: str | None) -> list[str] | None:
    only = caller.user.site if site is None else caller.site(site).id
    return [only] if only else None


def _letter(caller: Caller, letter: str) -> Refusal:
    for found in refusals.waiting(caller.connections.store, _sites(caller, None), id=letter):
        return found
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
