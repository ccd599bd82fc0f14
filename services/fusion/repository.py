"""What fusion has learned and said, kept in tables that a crash does not roll back.

A record is stored before it is published, and takes its revision from the stored one, so a replay
in another order cannot use a revision twice. The outbox names what has been stored and may not
have reached the bus.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date, tzinfo
from functools import partial

from msgspec.structs import replace

from moodwave.assessment.alerts import Episode, episodes_after, standing
from moodwave.assessment.corrections import ZONES_APART_DAYS, refile, retract
from moodwave.assessment.evidence import Evidence
from moodwave.assessment.rules import AlertPolicy
from moodwave.assessment.timeline import revised
from moodwave.events import Event
from moodwave.events.corrections import Retraction
from moodwave.events.fusion import DailyRecord
from moodwave.storage import Erasure, Store, Table
from moodwave.storage.fusion import daily_records, put_daily_records, recorded_days

from .history import History

EVIDENCE = Table("fusion-evidence", Evidence, Erasure.BY_GROUP, 2, {1: lambda row: row})
"""Version 2 notes attributions. A day that has been emptied keeps its row, to say so."""
EPISODES = Table("fusion-episodes", Episode, Erasure.BY_GROUP)
OUTBOX = Table("fusion-outbox", str, Erasure.BY_GROUP)
"""From the key of a row to the name of its table."""
_RECORDS = "fusion-records"


class Repository:
    """One participant's rows."""

    def __init__(self, store: Store, participant: str) -> None:
        self._store, self._group = store, participant

    def evidence(self, days: Iterable[date]) -> dict[date, Evidence]:
        rows = self._store.get_many(EVIDENCE, map(str, days), group=self._group)
        return {date.fromisoformat(key): row for key, row in rows.items()}

    def add(self, days: Mapping[date, Sequence[Event]], zone: tzinfo) -> None:
        def with_inputs(events: Sequence[Event], old: Evidence | None) -> Evidence:
            return (old or Evidence()).add(events, zone)

        changes = {str(day): partial(with_inputs, events) for day, events in days.items()}
        self._store.update_many(EVIDENCE, changes, group=self._group)

    def retract(self, retraction: Retraction) -> Collection[date]:
        """Drop what came of an attribution, and give the days that held it or may have."""
        first, last = retraction.time.date(), retraction.until.date()
        evidence = self.evidence(
            day
            for day in self._evidence_days()
            if max(first - day, day - last).days <= ZONES_APART_DAYS
        )
        for of_day in evidence.values():
            retract(of_day, retraction)
        self._put_evidence(evidence)
        doubted = {
            key: replace(episode, doubted=True)
            for key, episode in self._store.items(EPISODES, group=self._group).items()
            if (first - episode.last).days <= ZONES_APART_DAYS
        }
        self._store.put_many(EPISODES, doubted, group=self._group)
        return evidence.keys()

    def refile(self, zone: tzinfo) -> Collection[date]:
        """Move all evidence to its days in a zone, and give every day that has to be revised."""
        evidence = refile(self.evidence(self._evidence_days()), zone)
        self._put_evidence(evidence)
        return {*evidence, *self.history()}

    def history(self) -> Mapping[date, DailyRecord]:
        days = recorded_days(self._store, self._group)
        return History(days, self.records)

    def records(self, days: Iterable[date]) -> dict[date, DailyRecord]:
        return {record.day: record for record in daily_records(self._store, self._group, days)}

    def revise(self, records: Sequence[DailyRecord]) -> None:
        if not records:
            return
        self._post({str(record.day): _RECORDS for record in records})
        with self._store.database.transaction():
            known = self.records(record.day for record in records)
            put_daily_records(self._store, [revised(new, known.get(new.day)) for new in records])

    def note_episodes(self, records: Sequence[DailyRecord], policy: AlertPolicy) -> None:
        if not any(record.sustained for record in records):
            return
        known = self._store.items(EPISODES, group=self._group)
        history = self.history()
        left = filter(None, (standing(episode, history) for episode in known.values()))
        episodes = {episode.alert.id: episode for episode in episodes_after(records, left, policy)}
        self._post({key: EPISODES.name for key in episodes if key not in known})
        self._store.put_many(EPISODES, episodes, group=self._group)

    def outbox(self) -> dict[str, Event]:
        """Records in order of day, then alerts, each under its key in the outbox."""
        posted = self._store.items(OUTBOX, group=self._group)
        days = [key for key, table in posted.items() if table == _RECORDS]
        alerts = [key for key, table in posted.items() if table == EPISODES.name]
        episodes = self._store.get_many(EPISODES, alerts, group=self._group)
        return {
            **{
                str(day): record
                for day, record in self.records(map(date.fromisoformat, days)).items()
            },
            **{key: episode.alert for key, episode in episodes.items()},
        }

    def confirm(self, keys: Collection[str]) -> None:
        """The bus has these."""
        self._store.delete(OUTBOX, *keys, group=self._group)

    def _evidence_days(self) -> list[date]:
        return [date.fromisoformat(key) for key in self._store.keys(EVIDENCE, group=self._group)]

    def _put_evidence(self, evidence: Mapping[date, Evidence]) -> None:
        """In one write, so that what moves between days is never in both or neither."""
        rows = {str(day): of_day for day, of_day in evidence.items()}
        self._store.put_many(EVIDENCE, rows, group=self._group)

    def _post(self, rows: dict[str, str]) -> None:
        self._store.put_many(OUTBOX, rows, group=self._group)
