"""Stage state in SQL, where it goes when it has not changed for a while.

So Redis holds only what is in use, and a baseline outlives it.
"""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime

import msgspec
import sqlalchemy as sa

from moodwave.storage.database import batches
from moodwave.storage.schema import owner_columns, stage_states
from moodwave.storage.store import Store
from moodwave.streaming.states import StoredState, read_state

_columns = stage_states.c


class RestingStates:
    def __init__(self, store: Store, stage: str) -> None:
        self._database, self._vault, self._stage = store.database, store.vault, stage

    def load(self, keys: Sequence[str]) -> dict[str, StoredState]:
        alive = _columns.expires_at.is_(None) | (_columns.expires_at > datetime.now(UTC))
        query = sa.select(_columns.key, _columns.sealed).filter_by(stage=self._stage).where(alive)
        return {
            key: read_state(body)
            for some in batches(keys)
            for key, sealed in self._database.rows(query.where(_columns.key.in_(some)))
            if (body := self._vault.open(sealed))
        }

    def save(self, states: Mapping[str, StoredState]) -> None:
        """A later save of the same state is never overwritten, whichever worker comes last."""
        rows = [
            {
                "stage": self._stage,
                "key": key,
                "partition": stored.partition,
                "saved_at": stored.saved_at,
                "wake_at": stored.wake_at,
                **owner_columns(tuple(sorted(stored.owners))),
                "expires_at": stored.expires_at,
                "sealed": self._vault.seal(msgspec.msgpack.encode(stored), stored.participants),
            }
            for key, stored in states.items()
        ]
        self._database.put(stage_states, rows, newer="saved_at")

    def delete(self, keys: Sequence[str]) -> None:
        ours = stage_states.delete().filter_by(stage=self._stage)
        for some in batches(keys):
            self._database.execute(ours.where(_columns.key.in_(some)))

    def repartition(self, partition_of: Callable[[str], int]) -> None:
        """Give each timer to the partition of its events' key, on a bus that is divided anew."""
        timed = sa.select(_columns.key).filter_by(stage=self._stage).where(_columns.wake_at > 0)
        with self._database.transaction():
            for key in self._database.column(timed):
                row = stage_states.update().filter_by(stage=self._stage, key=key)
                self._database.execute(row.values(partition=partition_of(key.partition("/")[0])))

    def timers(self, partition: int) -> dict[str, float]:
        query = sa.select(_columns.key, _columns.wake_at).where(_columns.wake_at > 0)
        return dict(self._database.rows(query.filter_by(stage=self._stage, partition=partition)))
