"""Server-sent events: the signal of a device or a participant, and the results as they come."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Collection
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from msgspec.structs import replace
from redis import RedisError

from moodwave.events import EegChunk, Event, encode_json, event_types
from moodwave.events.eeg import CleanEeg, EegQuality
from moodwave.events.identity import Identity
from moodwave.events.mood import MoodResult
from moodwave.storage.database import STALE_FOR_S
from moodwave.storage.device_status import IDENTITIES
from moodwave.trial.entities import Device, Participant

from .caller import Caller
from .hub import Hub

SHOWN_CHANNELS = 32
SHOWN_RATE_HZ = 256
SHOWN_SECONDS = 12
RECHECK_S = 3
"""How often a stream checks that its session or token holds, and whose devices are whose."""

_TOPICS = ("eeg.raw", "eeg.clean", "eeg.quality", "identity", "mood", "playlist")


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


class Scope(NamedTuple):
    """The bus keys to listen to, and which of their events may be shown."""

    keys: Collection[str]
    shows: Callable[[Event], bool]


def live_types() -> list[type[Event]]:
    """The signal and what a device is told. Assessments are not among them: they are for staff."""
    return [kind for kind in event_types() if kind.topic in _TOPICS or kind.downlink]


def participant_scope(caller: Caller, participant: Participant) -> Scope:
    """Their own events; and from a device they share, only what is about nobody in particular."""
    now = datetime.now(UTC)
    assignments = caller.connections.registry.assignments_of(participant.id)
    in_hand = {spell.device for spell in assignments if spell.covers(now)}

    def shows(event: Event) -> bool:
        if event.participant is not None:
            return event.participant == participant.id
        return event.device in in_hand and _is_impersonal(event)

    return Scope({participant.id, *(spell.device for spell in assignments)}, shows)


def device_scope(caller: Caller, device: Device) -> Scope:
    registry = caller.connections.registry
    gone = registry.withdrawn()
    return Scope(
        {device.id, *(spell.participant for spell in registry.assignments(device.id))},
        lambda event: event.device == device.id and event.participant not in gone,
    )


def stream(hub: Hub, caller: Caller, scope: Callable[[], Scope], seconds: float) -> EventStream:
    """Each message's data is one event as JSON. The first, `{"type": "ready"}`, is not one."""

    async def messages() -> AsyncIterator[bytes]:
        current, started = await run_in_threadpool(scope), time.monotonic()
        checked, asked, ready = started, started, False
        with hub.watch(current.keys) as watch:
            while not watch.ended and time.monotonic() - started < seconds:
                if not ready and watch.listening.is_set():
                    ready = True
                    under_way = await run_in_threadpool(_identities_now, caller, current)
                    watch.events.extendleft(under_way)
                    yield b'retry: 1000\ndata: {"type":"ready"}\n\n'
                shown = [event for event in watch.drain() if current.shows(event)]
                if shown or time.monotonic() - asked > STALE_FOR_S:
                    if await run_in_threadpool(_is_revoked, caller):
                        return
                    asked = time.monotonic()
                if shown:
                    yield b"".join(
                        b"data: %b\n\n" % _for_display(e, caller.is_staff) for e in shown
                    )
                if time.monotonic() - checked > RECHECK_S:
                    try:
                        if not await run_in_threadpool(caller.is_signed_in):
                            return
                        current, checked = await run_in_threadpool(scope), time.monotonic()
                    except (OSError, RedisError):  # nothing is shown on rights that are unknown
                        return
                    watch.keys = current.keys
                    yield b":\n\n"
                await asyncio.sleep(0.1)

    return EventStream(messages(), headers={"X-Accel-Buffering": "no"})


def _is_revoked(caller: Caller) -> bool:
    try:
        return caller.is_revoked()
    except OSError:  # nothing is shown on rights that are unknown
        return True


def _identities_now(caller: Caller, scope: Scope) -> list[Identity]:
    """Identity is sent only when it changes, so a watcher who comes late would not learn it."""
    latest = caller.connections.store.get_many(IDENTITIES, scope.keys).values()
    return [identity for identity in latest if not identity.final]


def _is_impersonal(event: Event) -> bool:
    if isinstance(event, EegChunk | EegQuality):
        return event.purpose == "fit"
    return isinstance(event, Identity) or event.topic == "playlist"


def _for_display(event: Event, to_staff: bool) -> bytes:
    """Signal is cut down to what a screen can show. A model's label may be a clinical one."""
    if isinstance(event, MoodResult) and not to_staff:
        event = replace(event, label=None, probabilities=None, model=None)
    if not isinstance(event, EegChunk | CleanEeg):
        return encode_json(event)
    step = max(1, int(event.rate_hz // SHOWN_RATE_HZ))
    skipped = max(0, event.samples_uv.shape[-1] - int(SHOWN_SECONDS * event.rate_hz))
    skipped += -(event.first_sample + skipped) % step
    samples = event.samples_uv[:SHOWN_CHANNELS, skipped::step]
    return encode_json(
        {
            "type": event.type_name(),
            **event.origin,
            "recording": event.recording,
            "channels": event.channels[:SHOWN_CHANNELS],
            "rate_hz": event.rate_hz / step,
            "offset_s": (event.first_sample + skipped) / event.rate_hz,
            "final": event.final,
            "samples_uv": samples.astype(np.float64).round(1),
        }
    )
