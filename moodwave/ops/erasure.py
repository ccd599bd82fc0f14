"""Withdrawal: erases a participant from the record, Redis and the archive."""

import time

import msgspec

from moodwave.archive.archive import EVERYTHING, open_archive
from moodwave.errors import MoodwaveError
from moodwave.ops.connections import Connections
from moodwave.storage import schema
from moodwave.storage.database import STALE_FOR_S
from moodwave.streaming.redis_states import erase_state
from moodwave.streaming.worker import utc_now


class Erased(msgspec.Struct, kw_only=True):
    """What an erasure removed."""

    participant: str
    table_rows: int = 0
    states: int = 0
    bus_messages: int = 0
    archive_rows: int = 0
    bus_keeps_copy_for_s: int = 0
    """Kafka cannot delete single records. Nothing reads them again, and they go with retention."""


def erase_participant(connections: Connections, participant: str) -> Erased:
    """Withdraw a participant for good. If this is interrupted, call it again."""
    registry, erased = connections.registry, Erased(participant=participant)
    if registry.participant(participant) is None and participant not in registry.withdrawn():
        raise MoodwaveError(f"there is no participant {participant!r:.80}")
    registry.withdraw(participant, utc_now())
    time.sleep(2 * STALE_FOR_S)  # until every service has noticed
    archive = open_archive(connections.context())
    erased.archive_rows = archive.remove(EVERYTHING, lambda row: row["participant"] == participant)
    erased.states = erase_state(connections.redis, lambda stored: participant in stored.owners)
    for table in reversed(schema.metadata.sorted_tables):
        if "owner" in table.c:
            theirs = schema.owned_by(table, participant)
        elif table is schema.participants:
            theirs = table.c.id == participant
        elif "participant" in table.c and table is not schema.withdrawals:
            theirs = table.c.participant == participant
        else:
            continue
        erased.table_rows += registry.database.execute(table.delete().where(theirs))
    registry.changed()
    return erased
