"""Sends what was refused through again."""

from collections.abc import Callable

from moodwave.errors import MoodwaveError
from moodwave.events import Event, Refusal, RefusedError, decode
from moodwave.events.base import NO_TIME
from moodwave.mqtt import topics
from moodwave.ops.admission import ENTERED, BusyError, admit, admit_report
from moodwave.ops.connections import Connections
from moodwave.ops.jobs import relay_outbox, run_jobs
from moodwave.storage import outbox, refusals
from moodwave.storage.locks import refuse_if_locked
from moodwave.streaming.bus import publish_events
from moodwave.streaming.worker import utc_now
from moodwave.trial.entities import require


def replay(
    connections: Connections,
    letter: Refusal,
    owner: str | None = None,
    alongside: Callable[[], None] = lambda: None,
) -> list[Event]:
    """Send a refused message through again, or raise `MoodwaveError` if it is still unusable.

    `owner` is whose an upload is, where the assignments do not tell. `alongside` is committed with
    the message leaving the list. One that a stage refuses a second time shows up there again.
    """
    connections.registry.refresh()
    if not connections.registry.withdrawn().isdisjoint(letter.candidates):
        raise MoodwaveError("it may be of someone who has withdrawn, and is being erased")
    refuse_if_locked(connections.registry, letter.site)
    if letter.truncated:
        raise MoodwaveError("only the start of this oversized message was kept: send it again")
    try:
        if letter.source.startswith(topics.ROOT):
            return _replay_upload(connections, letter, owner, alongside)
        if letter.source.startswith(f"{ENTERED}/"):
            return _replay_entry(connections, letter, owner, alongside)
        event = decode(letter.payload)
    except RefusedError as error:
        raise MoodwaveError(f"it is still refused: {error}") from None
    if owner:
        raise MoodwaveError(f"{letter.service} refused this, not for want of an owner: replay it")
    event.received_at = utc_now()  # so that a second refusal has an id of its own
    with connections.database.transaction():
        refusals.discard(connections.store, letter)  # its row stays: the bus may bring it again
        outbox.post(connections.store, [event])
        alongside()
    relay_outbox(connections)
    return [event]


def _replay_entry(
    connections: Connections, letter: Refusal, owner: str | None, alongside: Callable[[], None]
) -> list[Event]:
    """As after the protocol's range has been put right."""

    def read(payload: bytes) -> Event:
        report = decode(payload)
        report.time = letter.time if report.time == NO_TIME else report.time
        return report

    registry = connections.registry
    if owner not in (None, letter.participant):
        raise MoodwaveError(f"it was entered for {letter.participant}: enter it anew for {owner}")
    who = require(
        "participant", letter.participant or "", registry.enrolled(letter.participant or "")
    )
    report = admit_report(registry, who, letter.payload, utc_now(), read, is_replay=True)
    return _let_through(connections, letter, [report], alongside)


def _replay_upload(
    connections: Connections, letter: Refusal, owner: str | None, alongside: Callable[[], None]
) -> list[Event]:
    upload = connections.registry, *topics.parse_up(letter.source), letter.payload
    try:
        events = admit(*upload, utc_now(), received_at=letter.time, owner=owner)
    except BusyError:
        run_jobs(connections)
        events = admit(*upload, utc_now(), received_at=letter.time, owner=owner)
    return _let_through(connections, letter, events, alongside)


def _let_through(
    connections: Connections, letter: Refusal, events: list[Event], alongside: Callable[[], None]
) -> list[Event]:
    publish_events(connections.bus, events)
    with connections.database.transaction():
        refusals.remove(connections.store, letter)
        alongside()
    return events
