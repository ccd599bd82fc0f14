"""Readies a restored record for a Redis and a bus that have nothing of it."""

from moodwave.errors import MoodwaveError
from moodwave.events import topics
from moodwave.ops.connections import Connections
from moodwave.ops.pairing import note_prefix, record_in
from moodwave.storage.database import Database
from moodwave.storage.generation import note_bus_lost

_ELSEWHERE = "restore onto empty servers, or under a new MOODWAVE_PREFIX"


def check_empty(connections: Connections) -> None:
    """What they hold would be newer than the record."""
    if connections.settings.redis_url and record_in(connections.redis):
        raise MoodwaveError(f"Redis is in use: stop every service, and {_ELSEWHERE}")
    if connections.settings.bus_url:
        connections.bus.prepare(topics())
        if any(next(connections.bus.history(topic), None) for topic in topics()):
            raise MoodwaveError(f"the bus holds messages: stop every service, and {_ELSEWHERE}")


def ready_for_new_servers(record: Database, connections: Connections) -> None:
    """The first start then finds Redis empty, and rebuilds it from the record and the archive."""
    with record.transaction():
        note_prefix(record, connections.settings.prefix)
        note_bus_lost(record, True)
