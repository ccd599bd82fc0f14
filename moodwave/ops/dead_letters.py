"""Sends what was refused through again."""

from moodwave.errors import MoodwaveError
from moodwave.events import Refusal, RefusedError, decode
from moodwave.mqtt import topics
from moodwave.ops.admission import admit
from moodwave.ops.connections import Connections
from moodwave.ops.jobs import relay_outbox
from moodwave.storage import outbox, refusals
from moodwave.streaming.bus import publish_events
from moodwave.streaming.worker import utc_now


def list_dead_letters(connections: Connections, site: str | None = None) -> list[Refusal]:
    """What waits for someone to deal with it, newest first."""
    return list(refusals.waiting(connections.store, None if site is None else [site]))


def replay(connections: Connections, letter: Refusal, owner: str | None = None) -> None:
    """Send a refused message through again, or raise `MoodwaveError` if it is still unusable.

    `owner` is whose an upload is, where the assignments do not tell. One that a stage refuses a
    second time shows up in the list again.
    """
    if letter.truncated:
        raise MoodwaveError("only the start of this oversized message was kept: send it again")
    registry, is_upload = connections.registry, letter.source.startswith(topics.ROOT)
    if owner and not is_upload:
        raise MoodwaveError(f"{letter.service} refused this, not for want of an owner: replay it")
    try:
        if is_upload:
            registry.refresh()
            where, now = topics.parse_up(letter.source), utc_now()
            events = admit(
                registry, *where, letter.payload, now, received_at=letter.time, owner=owner
            )
        else:
            events = [decode(letter.payload)]
    except RefusedError as error:
        raise MoodwaveError(f"it is still refused: {error}") from None
    if is_upload:
        publish_events(connections.bus, events)
        refusals.remove(connections.store, letter)
        return
    with registry.database.transaction():  # or a second refusal could be filed before this goes
        refusals.remove(connections.store, letter)
        outbox.post(connections.store, events)
    relay_outbox(connections)
