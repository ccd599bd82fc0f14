"""Who and what is in a trial: studies, sites, participants, devices and their assignments."""

import secrets
import time
from collections.abc import Callable
from datetime import datetime
from typing import Any, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from moodwave.errors import MoodwaveError
from moodwave.storage.store import Erasure, Store, Table
from moodwave.trial.entities import (
    Assignment,
    Device,
    Participant,
    Site,
    Study,
    TakenError,
    check_name,
    require,
)

T = TypeVar("T")

STALE_FOR_S = 0.25
"""How long another process may go on seeing a registry entry that has changed."""


AtSite = TypeVar("AtSite", Participant, Device)

STUDIES = Table("studies", Study, Erasure.NOTHING_PERSONAL)
SITES = Table("sites", Site, Erasure.NOTHING_PERSONAL)
PARTICIPANTS = Table("participants", Participant, Erasure.BY_KEY)
DEVICES = Table("devices", Device, Erasure.NOTHING_PERSONAL)
ASSIGNMENTS = Table("assignments", Assignment, Erasure.BY_FIELD)
"""Grouped by device."""
WITHDRAWN = Table("withdrawn", datetime, Erasure.KEPT)
"""Pseudonyms that have left, kept so that a replay cannot bring their data back."""
_REVISION = Table("registry-revision", str, Erasure.NOTHING_PERSONAL)


class Registry:
    """The trial's set-up. Look-ups are cached, so they are cheap enough to make per event."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._cache: dict[tuple[str, str], Any] = {}
        self._revision: str | None = None
        self._checked_at = -STALE_FOR_S

    def study(self, study: str) -> Study | None:
        return self._row(STUDIES, study)

    def site(self, site: str) -> Site | None:
        return self._row(SITES, site)

    def participant(self, participant: str) -> Participant | None:
        return self._row(PARTICIPANTS, participant)

    def device(self, device: str) -> Device | None:
        return self._row(DEVICES, device)

    def studies(self) -> list[Study]:
        return self._rows(STUDIES)

    def sites(self) -> list[Site]:
        return self._rows(SITES)

    def participants(self, site: str | None = None) -> list[Participant]:
        """Those of one site or of all, without any who have withdrawn."""
        gone = self.withdrawn()
        return [p for p in self._rows(PARTICIPANTS) if site in (None, p.site) and p.id not in gone]

    def devices(self, site: str | None = None) -> list[Device]:
        return [each for each in self._rows(DEVICES) if site in (None, each.site)]

    def study_at(self, site: str) -> Study:
        """The study that a site belongs to, or one with default settings."""
        found = self.site(site)
        return (found and self.study(found.study)) or Study(id="")

    def time_zone(self, site: str) -> ZoneInfo:
        found = self.site(site)
        return ZoneInfo(found.time_zone if found else "UTC")

    def assignments(self, device: str) -> list[Assignment]:
        rows = self.cached(
            "assignments", device, lambda: self.store.items(ASSIGNMENTS, group=device)
        )
        return list(rows.values())

    def assignments_of(self, participant: str) -> list[Assignment]:
        """A participant's assignments, past and present."""
        who = self.participant(participant)
        devices = self.devices(who.site) if who else []
        return [a for d in devices for a in self.assignments(d.id) if a.participant == participant]

    def wearers(self, device: str, when: datetime) -> list[str]:
        """The participants that a device was assigned to at a given time."""
        return sorted({each.participant for each in self.assignments(device) if each.covers(when)})

    def withdrawn(self) -> frozenset[str]:
        return self.cached("withdrawn", "", lambda: frozenset(self.store.keys(WITHDRAWN)))

    def put_study(self, study: Study) -> None:
        check_name("study", study.id)
        if not 0 < study.false_accept_rate < 1:
            raise MoodwaveError("the false-accept rate must lie between 0 and 1")
        self._put(STUDIES, study.id, study)

    def put_site(self, site: Site) -> None:
        check_name("site", site.id)
        require("study", site.study, self.study(site.study))
        try:
            ZoneInfo(site.time_zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise MoodwaveError(
                f"unknown time zone {site.time_zone!r:.80}: use a name such as Europe/Zurich"
            ) from None
        self._put(SITES, site.id, site)

    def put_participant(self, participant: Participant) -> None:
        check_name("participant", participant.id)
        require("site", participant.site, self.site(participant.site))
        if participant.id in self.withdrawn():
            raise MoodwaveError(f"{participant.id} has withdrawn: enrol under a new pseudonym")
        self._put_at_site(PARTICIPANTS, participant)

    def put_device(self, device: Device) -> None:
        check_name("device", device.id)
        require("site", device.site, self.site(device.site))
        self._put_at_site(DEVICES, device)

    def assign(self, assignment: Assignment) -> None:
        """Add an assignment, or change the end of the one with the same start."""
        device = require("device", assignment.device, self.device(assignment.device))
        who = require(
            "participant", assignment.participant, self.participant(assignment.participant)
        )
        if device.site != who.site:
            raise MoodwaveError(f"{device.id} and {who.id} belong to different sites")
        if assignment.start and assignment.end and assignment.end <= assignment.start:
            raise MoodwaveError("an assignment must end after it starts")
        self._put(ASSIGNMENTS, assignment.key, assignment, group=device.id)

    def cancel(self, assignment: Assignment) -> None:
        """Remove an assignment as if it had never been made."""
        self.store.delete(ASSIGNMENTS, assignment.key, group=assignment.device)
        self.changed()

    def withdraw(self, participant: str, when: datetime) -> None:
        """From now on every service drops this participant's events. Erasure comes after."""
        self._put(WITHDRAWN, participant, when)

    def cached(self, kind: str, key: str, load: Callable[[], T]) -> T:
        """`load()`, remembered until any process calls `changed`. None is never remembered."""
        now = time.monotonic()
        if now - self._checked_at >= STALE_FOR_S:
            revision = self.store.get(_REVISION, "")
            if revision != self._revision:
                self._cache, self._revision = {}, revision
            self._checked_at = now
        cache = self._cache
        value: T | None = cache.get((kind, key))
        if value is None:
            value = load()
            if value is not None:
                cache[kind, key] = value
        return value

    def refresh(self) -> None:
        """Have the next look-up check for changes, however recently that was done."""
        self._checked_at = -STALE_FOR_S

    def changed(self) -> None:
        """Tell every process to forget what it has cached."""
        self.store.put(_REVISION, "", secrets.token_hex(8))
        self._cache = {}

    def _row(self, table: Table[T], key: str) -> T | None:
        return self.cached(table.name, key, lambda: self.store.get(table, key))

    def _rows(self, table: Table[T]) -> list[T]:
        return list(self.cached("all", table.name, lambda: self.store.items(table)).values())

    def _put_at_site(self, table: Table[AtSite], row: AtSite) -> None:
        """Nothing moves between sites: its past data would go with it."""

        def unless_elsewhere(found: AtSite | None) -> AtSite:
            if found is not None and found.site != row.site:
                raise TakenError(f"the id {row.id} is in use at another site: choose another")
            return row

        self.store.update(table, row.id, unless_elsewhere)
        self.changed()

    def _put(self, table: Table[T], key: str, row: T, group: str = "") -> None:
        self.store.put(table, key, row, group=group)
        self.changed()
