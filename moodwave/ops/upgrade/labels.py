"""Which attribution something of release 1 came of, where its recording's name does not tell.

That is so for a resumed part, which was called `{name}.{n}` as a device's own recording may be,
and for all but one of a device's recordings that share a name.
"""

from collections import defaultdict
from datetime import datetime, timedelta

from moodwave.events import Chunk, event_types
from moodwave.events.attribution import usual_attribution
from moodwave.events.reports import Phq9
from moodwave.ops.upgrade.release_1 import RESUMED_NAME_LENGTH, resumed_from
from moodwave.storage.attributions import Attributions
from moodwave.storage.database import Database
from moodwave.storage.schema import attributions
from moodwave.trial.attribution import Attribution


def modality_of(type_name: str) -> str:
    return type_name.partition(".")[0]


class Labels:
    """A label is what an event must have as `attribution_id`; None if it needs none."""

    def __init__(self, database: Database) -> None:
        table, kinds = Attributions(database), attributions.c.type
        chunks = [kind.type_name() for kind in event_types() if issubclass(kind, Chunk)]
        self._named: dict[tuple[str | None, str], list[Attribution]] = defaultdict(list)
        for row in table.where(kinds.in_(chunks), attributions.c.status != "erased"):
            self._named[row.device, row.recording[:RESUMED_NAME_LENGTH]].append(row)
        reports = table.where(kinds == Phq9.type_name())
        self._phq9 = {(row.participant, row.start): row.id for row in reports}

    def is_plain(self, device: str | None, name: str) -> bool:
        """Whether nothing under this name needs a label."""
        usual = usual_attribution(device or "", name)
        return all(row.id == usual for row in self._possible(device, name))

    def recordings(self, device: str | None, name: str) -> list[Attribution]:
        alike = self._named.get((device, name[:RESUMED_NAME_LENGTH]), ())
        return [row for row in alike if row.recording == name]

    def upload(
        self, device: str | None, name: str, type_name: str, start: datetime
    ) -> Attribution | None:
        named = self.recordings(device, name)
        return next((r for r in named if (r.type, r.recording_start) == (type_name, start)), None)

    def source(
        self, device: str | None, name: str, type_name: str, time: datetime
    ) -> Attribution | None:
        """Of a result. One whose type does not say what signal it is of is of EEG."""

        def unlikeliness(row: Attribution) -> tuple[bool, bool, timedelta, bool]:
            modality = modality_of(row.type)
            apart = max(row.start - time, time - row.end, timedelta())
            is_other = modality != modality_of(type_name)
            return is_other, is_other and modality != "eeg", apart, row.recording != name

        processed = (row for row in self._possible(device, name) if row.status == "active")
        return min(processed, key=unlikeliness, default=None)

    def of_result(
        self, device: str | None, name: str, type_name: str, time: datetime
    ) -> str | None:
        return label_of(self.source(device, name, type_name, time), name)

    def key_of(self, key: str, modality: str, time: datetime) -> str:
        """Today's `recording_key` for release 1's `{device}/{name}`."""
        device, _, name = key.partition("/")
        label = self.of_result(device, name, modality, time)
        return f"{key}#{label}" if label else key

    def of_self_harm_alert(self, participant: str | None, time: datetime) -> str | None:
        return self._phq9.get((participant, time))

    def _possible(self, device: str | None, name: str) -> list[Attribution]:
        wholes = self._named.get((device, resumed_from(name) or ""), [])
        return self.recordings(device, name) + wholes


def label_of(row: Attribution | None, name: str) -> str | None:
    return None if row is None or row.id == usual_attribution(row.device or "", name) else row.id
