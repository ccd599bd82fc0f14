"""Withdrawal: erases a participant from the record, Redis and the archive."""

import time

from moodwave.archive.archive import EVERYTHING, open_archive
from moodwave.events import encode_json
from moodwave.ops.connections import Connections
from moodwave.ops.withdrawal import Erased
from moodwave.storage import jobs, schema
from moodwave.storage.database import STALE_FOR_S
from moodwave.streaming.redis_states import erase_state


def erase(connections: Connections, participant: str) -> None:
    registry, erased = connections.registry, Erased(participant=participant)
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
    jobs.note_outcome(registry.database, jobs.ERASURE, participant, encode_json(erased).decode())
