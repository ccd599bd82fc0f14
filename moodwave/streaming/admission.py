"""Turns what a device published into an event, or says why it cannot be one."""

from datetime import UTC, datetime, timedelta
from functools import cache
from hashlib import sha256

from moodwave.events import Chunk, Event, RefusedError, derive_id, encode, event_types
from moodwave.events.chunks import MAX_MESSAGE_BYTES
from moodwave.events.codec import Reader
from moodwave.storage.registry import Registry
from moodwave.storage.withdrawal import Withdrawals, WithdrawnError

EARLIEST = datetime(1985, 1, 1, tzinfo=UTC)
MOST_AHEAD = timedelta(days=2)


def admit(
    registry: Registry, site: str, device: str, kind: str, payload: bytes, now: datetime
) -> Event:
    """Check an upload that came on `{site}/{device}/up/{kind}`, and stamp it."""
    if len(payload) > MAX_MESSAGE_BYTES:
        raise RefusedError(
            f"the message has {len(payload):,} bytes and the limit is {MAX_MESSAGE_BYTES:,}: "
            "send shorter chunks"
        )
    known = registry.device(device)
    if known is None or known.site != site:
        raise RefusedError("unknown device: it is not registered at this site")
    if kind not in uplinks():
        raise RefusedError(f"unknown kind {kind!r:.40}: use one of {', '.join(uplinks())}")
    event = _reader(kind).read(payload)
    if event is None:
        names = ", ".join(each.type_name() for each in uplinks()[kind])
        raise RefusedError(f"unknown `type` for up/{kind}: use one of {names}")
    event.validate()
    if not EARLIEST <= event.time <= now + MOST_AHEAD:
        raise RefusedError(f"the time {event.time.isoformat()} cannot be right: set the clock")
    event.site, event.device = site, device
    if event in Withdrawals(registry):
        raise WithdrawnError("its participant has withdrawn, so it was not kept")
    event.participant = _wearer(registry, device, event)
    return stamp(event, now)


def stamp(event: Event, now: datetime) -> Event:
    """Give an input its time of receipt, and an id that its content alone decides."""
    event.id, event.received_at = "", None
    event.id, event.received_at = derive_id(sha256(encode(event)).hexdigest()), now
    return event


@cache
def uplinks() -> dict[str, list[type[Event]]]:
    """The event types that each `up/{kind}` topic takes."""
    kinds: dict[str, list[type[Event]]] = {}
    for each in event_types():
        if each.uplink:
            kinds.setdefault(each.uplink, []).append(each)
    return dict(sorted(kinds.items()))


@cache
def _reader(kind: str) -> Reader:
    types = uplinks()[kind]
    return Reader(types, default=types[0] if len(types) == 1 else None)


def _wearer(registry: Registry, device: str, event: Event) -> str | None:
    when = event.start if isinstance(event, Chunk) else event.time
    assigned = registry.wearers(device, when)
    if event.participant is not None and event.participant not in assigned:
        raise RefusedError("the claimed participant was not assigned to this device at that time")
    needs_wearer = isinstance(event, Chunk) or event.keyed_by == "participant"
    if needs_wearer and not assigned:
        raise RefusedError("the device was assigned to nobody at that time: assign it and replay")
    wearer = event.participant or (assigned[0] if len(assigned) == 1 else None)
    if wearer is None and event.keyed_by == "participant":
        raise RefusedError("this device is shared: say whose message it is in `participant`")
    return wearer
