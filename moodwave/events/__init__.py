"""Event types and codecs. Concrete types live in this package's modules, by subject."""

from moodwave.events.base import Array, Event, Instant, Name, RefusedError, derive_id, doc
from moodwave.events.catalogue import event_types, topics
from moodwave.events.chunks import Chunk, EegChunk, SampledChunk
from moodwave.events.codec import decode, decode_as, encode, encode_json
from moodwave.events.delivery import Ack, Refusal

__all__ = [
    "Ack",
    "Array",
    "Chunk",
    "EegChunk",
    "Event",
    "Instant",
    "Name",
    "Refusal",
    "RefusedError",
    "SampledChunk",
    "decode",
    "decode_as",
    "derive_id",
    "doc",
    "encode",
    "encode_json",
    "event_types",
    "topics",
]
