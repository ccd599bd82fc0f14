"""An event as a bus carries it."""

from typing import NamedTuple

from msgspec.structs import replace

from moodwave.events import Event, Refusal, derive_id, encode
from moodwave.events.chunks import MAX_MESSAGE_BYTES

_OVERSIZED_BYTES_KEPT = 4096


class Message(NamedTuple):
    topic: str
    key: str
    payload: bytes
    partition: int = 0
    published_at: float = 0.0
    offset: int | None = None
    """Its place in its partition, on Kafka."""


def to_message(event: Event) -> Message:
    return Message(event.topic, event.key, encode(event))


def refusal_of(service: str, source: str, payload: bytes, reason: str, about: Event) -> Refusal:
    """The dead letter for a payload. `about` says whose it was and when it came."""
    letter = Refusal(
        id=derive_id("refusal", service, source, payload.hex()),
        **about.origin,
        time=about.received_at or about.time,
        received_at=about.received_at,
        service=service,
        source=source,
        reason=reason[:500],
        payload=payload,
    )
    return shortened(letter) if len(payload) > 2 * MAX_MESSAGE_BYTES else letter


def shortened(letter: Refusal) -> Refusal:
    """With only the start of its payload, so that it cannot be replayed."""
    return replace(letter, payload=letter.payload[:_OVERSIZED_BYTES_KEPT], truncated=True)
