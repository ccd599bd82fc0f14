"""The one table that says whose data is whose. Its rules are in `moodwave.trial.attribution`."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from msgspec.structs import asdict

from moodwave.events.identity import Basis
from moodwave.storage.database import Database, batches
from moodwave.storage.schema import attributions
from moodwave.trial.attribution import END_NOTED_EVERY, Attribution, Status

STANDING: tuple[Status, ...] = ("active", "held", "discarded")
_columns = attributions.c


class Attributions:
    def __init__(self, database: Database) -> None:
        self._database = database

    def get(self, attribution: str) -> Attribution | None:
        return next(iter(self.where(_columns.id == attribution)), None)

    def among(self, ids: Iterable[str]) -> dict[str, Attribution]:
        return {row.id: row for some in batches(ids) for row in self.where(_columns.id.in_(some))}

    def named(self, device: str | None, recording: str) -> list[Attribution]:
        """Of every recording that a device has sent under a name, retired ones too."""
        return self.where(_columns.device == device, _columns.recording == recording)

    def of_recording(
        self, device: str | None, type_name: str, recording: str, start: datetime
    ) -> list[Attribution]:
        alike = self.named(device, recording)
        return [row for row in alike if (row.type, row.recording_start) == (type_name, start)]

    def of_device(self, device: str, since: datetime | None = None) -> list[Attribution]:
        """Those that stand, and may have data from `since` on."""
        recent = sa.true() if since is None else _columns.end >= since - END_NOTED_EVERY
        return self.where(_columns.device == device, _columns.status.in_(STANDING), recent)

    def held(self, sites: Sequence[str]) -> list[Attribution]:
        return self.where(_columns.status == "held", _columns.site.in_(sites))

    def where(self, *conditions: sa.ColumnElement[bool]) -> list[Attribution]:
        """Oldest first."""
        rows = self._database.rows(attributions.select().where(*conditions))
        found = (Attribution(**row._mapping) for row in rows)
        return sorted(found, key=lambda row: (row.start, row.revision, row.id))

    def set_aside(self) -> dict[str, Status]:
        """The status of each that is not active. Cached, so it is cheap to ask often."""
        aside = ("held", "discarded", "erased", "superseded", "replaced")
        query = sa.select(_columns.id, _columns.status).where(_columns.status.in_(aside))
        return self._database.cached("set-aside", "", lambda: dict(self._database.rows(query)))

    def put(self, row: Attribution) -> None:
        """Anything but an active one changes what the services do, so they are told."""
        with self._database.transaction():
            self._database.put(attributions, [asdict(row)])
            if row.status != "active":
                self._database.changed()

    def note_extent(self, row: Attribution) -> None:
        self._change(row.id, end=row.end, ended=row.ended, received_at=row.received_at)

    def note_wearer(self, attribution: str, participant: str | None, basis: Basis) -> None:
        """What the identify service has found. It never outweighs a coordinator."""
        free = (_columns.basis != "coordinator") | _columns.participant.is_(None)
        self._change(
            attribution, _columns.status == "active", free, participant=participant, basis=basis
        )

    def _change(self, attribution: str, *only: sa.ColumnElement[bool], **values: Any) -> None:
        update = attributions.update().where(_columns.id == attribution, *only)
        self._database.execute(update.values(values))
