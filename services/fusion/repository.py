"""What fusion has learned and said, kept in tables that a crash does not roll back.

A record is stored before it is published, and takes its revision from the stored one, so a replay
in another order cannot use a revision twice. The outbox names what has been stored and may not
have reached the bus.
"""

from collections.abc import Collection, Iterable, Sequence
from datetime import date, timedelta, tzinfo
from functools import partial

from moodwave.assessment.alerts import Episode, episodes_after
from moodwave.assessment.evidence import Evidence
from moodwave.assessment.rules import AlertPolicy
from moodwave.assessment.timeline import revised
from moodwave.events import Event
from moodwave.events.fusion import DailyRecord
from moodwave.storage import Erasure, Store, Table
from moodwave.storage.fusion import DAILY_RECORDS, daily_records

EVIDENCE = Table("fusion-evidence", Evidence, Erasure.BY_GROUP)
EPISODES = Table("fusion-episodes", Episode, Erasure.BY_GROUP)
OUTBOX = Table("fusion-outbox", str, Erasure.BY_GROUP)
"""From the key of a row to the name of its table."""


class Repository:
    """One participant's rows."""

    def __init__(self, store: Store, participant: str) -> None:
        self._store, self._group = store, participant

    def evidence(self, days: Iterable[date]) -> dict[date, Evidence]:
        rows = self._store.get_many(EVIDENCE, map(str, days), group=self._group)
        return {date.fromisoformat(key): row for key, row in rows.items()}

    def accepts(self, day: date) -> bool:
        """Whether a day can still be worked out, which takes the evening before it too."""
        return not any(row.expired for row in self.evidence([day - timedelta(1), day]).values())

    def add(self, day: date, events: Sequence[Event], zone: tzinfo) -> None:
        self._store.update(
            EVIDENCE, str(day), lambda old: (old or Evidence()).add(events, zone), group=self._group
        )

    def expire(self, days: Iterable[date]) -> None:
        rows = {str(day): Evidence(expired=True) for day in self.evidence(days)}
        self._store.put_many(EVIDENCE, rows, group=self._group)

    def records(self, days: Iterable[date]) -> dict[date, DailyRecord]:
        return {record.day: record for record in daily_records(self._store, self._group, days)}

    def revise(self, records: Sequence[DailyRecord]) -> None:
        self._post({str(record.day): DAILY_RECORDS.name for record in records})
        for record in records:
            change = partial(revised, record)
            self._store.update(DAILY_RECORDS, str(record.day), change, group=self._group)

    def note_episodes(self, records: Sequence[DailyRecord], policy: AlertPolicy) -> None:
        if not any(record.sustained for record in records):
            return
        known = self._store.items(EPISODES, group=self._group)
        episodes = {e.alert.id: e for e in episodes_after(records, known.values(), policy)}
        self._post({key: EPISODES.name for key in episodes if key not in known})
        self._store.put_many(EPISODES, episodes, group=self._group)

    def outbox(self) -> dict[str, Event]:
        """Records in order of day, then alerts, each under its key in the outbox."""
        posted = self._store.items(OUTBOX, group=self._group)
        days = [key for key, table in posted.items() if table == DAILY_RECORDS.name]
        alerts = [key for key, table in posted.items() if table == EPISODES.name]
        episodes = self._store.get_many(EPISODES, alerts, group=self._group)
        return {
            **self._store.get_many(DAILY_RECORDS, days, group=self._group),
            **{key: episode.alert for key, episode in episodes.items()},
        }

    def confirm(self, keys: Collection[str]) -> None:
        """The bus has these."""
        self._store.delete(OUTBOX, *keys, group=self._group)

    def _post(self, rows: dict[str, str]) -> None:
        self._store.put_many(OUTBOX, rows, group=self._group)
