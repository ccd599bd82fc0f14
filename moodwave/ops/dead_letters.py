"""Reading and replaying what was refused."""

from datetime import datetime

from moodwave.errors import MoodwaveError
from moodwave.events import Refusal, RefusedError, decode
from moodwave.events.codec import Reader
from moodwave.mqtt import topics
from moodwave.ops.connections import Connections
from moodwave.storage.store import Erasure, Table
from moodwave.storage.withdrawal import Withdrawals
from moodwave.streaming.admission import admit
from moodwave.streaming.bus import publish_events
from moodwave.streaming.worker import utc_now

REPLAYED = Table("dead-letters-replayed", datetime, Erasure.NOTHING_PERSONAL)


def list_dead_letters(connections: Connections, site: str | None = None) -> list[Refusal]:
    """What the bus still holds and nobody has replayed since it was refused, newest first."""
    reader, withdrawn = Reader([Refusal]), Withdrawals(connections.registry)
    found: dict[str, tuple[float, Refusal]] = {}
    for message in connections.bus.history(Refusal.topic):
        try:
            letter = reader.read(message.payload)
        except RefusedError:
            continue
        if isinstance(letter, Refusal) and site in (None, letter.site):
            found[letter.id] = (message.published_at, letter)
    replayed = connections.store.get_many(REPLAYED, found)
    return [
        letter
        for refused_at, letter in sorted(found.values(), key=lambda each: -each[0])
        if letter not in withdrawn
        and (letter.id not in replayed or refused_at >= replayed[letter.id].timestamp() - 0.001)
    ]


def replay(connections: Connections, letter: Refusal) -> None:
    """Send a refused message through again, or raise `MoodwaveError` if it is still unusable.

    One that a stage refuses a second time shows up in the list again.
    """
    if letter.truncated:
        raise MoodwaveError("only the start of this oversized message was kept: send it again")
    now = utc_now()
    try:
        if letter.source.startswith(topics.ROOT):
            event = admit(
                connections.registry, *topics.parse_up(letter.source), letter.payload, now
            )
        else:
            event = decode(letter.payload)
    except RefusedError as error:
        raise MoodwaveError(f"it is still refused: {error}") from None
    publish_events(connections.bus, [event])
    connections.store.put_many(
        REPLAYED, {letter.id: now}, keep_s=2 * connections.settings.bus_retention_s
    )
