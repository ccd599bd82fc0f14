"""A browser's chunks take a device's way to the bus: through admission, under a device's name."""

import secrets
from collections.abc import Iterable
from datetime import datetime

from moodwave.errors import MoodwaveError
from moodwave.events import Chunk, Event, RefusedError, encode
from moodwave.mqtt import topics
from moodwave.ops.admission import BusyError, admit, refuse
from moodwave.ops.connections import Connections
from moodwave.ops.trial import Trial
from moodwave.storage.audit import PLATFORM
from moodwave.storage.registry import Registry
from moodwave.streaming.bus import publish_events
from moodwave.translatable import translatable
from moodwave.trial.entities import Participant
from moodwave.trial.requests import NewAssignment, NewDevice

OWN_MODEL = "participant's own"


def device_for(registry: Registry, who: Participant, start: datetime, end: datetime) -> str:
    """The kit that they had all that time. For someone with none, a device stands for their own."""
    trial = Trial(registry.store, registry, PLATFORM)
    with registry.database.transaction():
        spells = registry.assignments_of(who.id)
        had = {spell.device for spell in spells if spell.covers(start) and spell.covers(end)}
        own = {kit.id for kit in registry.devices(who.site) if kit.model == OWN_MODEL}
        if had:
            return min(had - own or had)
        if trial.participation(who.id).status == "withdrawn":
            raise MoodwaveError(
                translatable("you have left the study, so nothing more is recorded")
            )
        consented_at = registry.first_consent(who.id)
        if consented_at is None or start < consented_at:
            raise MoodwaveError(translatable("it is from before the consent to the study"))
        new = NewDevice(id=f"own-{secrets.token_hex(4)}", site=who.site, model=OWN_MODEL)
        trial.assign(trial.add_device(new).id, NewAssignment(participant=who.id))
        return new.id


def send_up(
    connections: Connections, who: Participant, device: str, chunks: Iterable[Chunk], now: datetime
) -> RefusedError | None:
    """Return once the bus has each chunk or its dead letter, with the last refusal if any."""
    registry, events, refusal = connections.registry, list[Event](), None
    for chunk in chunks:
        chunk.participant, kind = who.id, chunk.uplink or ""
        payload = encode(chunk)
        try:
            events += admit(registry, who.site, device, kind, payload, now)
        except BusyError as error:
            raise ConnectionError(str(error)) from None
        except RefusedError as error:
            refusal, topic = error, topics.up(who.site, device, kind)
            events.append(refuse(registry, topic, payload, error, now))
    if events:
        publish_events(connections.bus, events)
    return refusal
