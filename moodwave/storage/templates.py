"""Each participant's enrolled EEG: the epoch vectors of their latest confirmed recordings."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime

import numpy as np
from msgspec import Struct, field

from moodwave.eeg.identity.subsample import EpochSubsample
from moodwave.events import Array, derive_id
from moodwave.storage.store import Erasure, Store, Table

RECORDINGS_KEPT = 5
COHORT_SIZE = 24
_RECORDINGS_OF_OTHERS = 2
REPLAYABLE_S = 2 * 86400
"""How long a row outlives its use, so that a worker which crashed finds it again."""


class EnrolledRecording(Struct, frozen=True):
    participant: str
    evidence: EpochSubsample


class Template(Struct, frozen=True):
    recordings: tuple[tuple[datetime, str], ...] = field(default=(), name="sittings")
    """The start and id of each, oldest first."""


class Gallery(Struct, frozen=True):
    """Some people's templates as they stood at one moment."""

    candidates: tuple[str, ...]
    """Everyone named in `recordings`."""
    recordings: dict[str, list[str]] = field(name="sittings")


_COHORTS = Table("identity-cohorts", Gallery, Erasure.BY_CANDIDATES)
"""Two cohorts' worth of people, so that someone in the first is set against the second.

Grouped like the templates, and by day.
"""
ENROLLED = Table("identity-sittings", EnrolledRecording, Erasure.BY_FIELD)
"""Each is a group of its own, so that it can expire alone."""
TEMPLATES = Table("identity-templates", Template, Erasure.BY_KEY)
"""Grouped by site, features and leads: what must agree for two recordings to be comparable."""


class Templates:
    """The templates of one site that were made from the same features of the same leads."""

    def __init__(self, store: Store, site: str, features: str, leads: Sequence[str]) -> None:
        self._store = store
        self._group = f"{site}/{features}/{','.join(leads)}"

    def people(self) -> list[str]:
        return self._store.keys(TEMPLATES, group=self._group)

    def learn(
        self, participant: str, start: datetime, evidence: EpochSubsample, replace: bool = False
    ) -> int:
        """Add a recording, retire the oldest, and say how many there are. A repeat is harmless."""
        new_id = derive_id(self._group, participant, evidence.packed.hex())
        earlier = self._enrolled([participant]).get(participant, [])
        if new_id not in earlier:
            self._store.drop(ENROLLED, group=new_id)  # a retired copy would still expire
            self._store.put(ENROLLED, "", EnrolledRecording(participant, evidence), group=new_id)

        def with_it(before: Template | None) -> Template:
            known = before.recordings if before and not replace else ()
            starts = {new_id: start} | {known_id: began for began, known_id in known}
            in_order = sorted((began, known_id) for known_id, began in starts.items())
            return Template(tuple(in_order[-RECORDINGS_KEPT:]))

        kept = self._store.update(TEMPLATES, participant, with_it, group=self._group).recordings
        for retired in {new_id, *earlier} - {kept_id for _, kept_id in kept}:
            rows = self._store.items(ENROLLED, group=retired)
            self._store.put_many(ENROLLED, rows, group=retired, keep_s=REPLAYABLE_S)
        return len(kept)

    def gallery(self, candidates: Iterable[str], day: date | None = None) -> dict[str, list[str]]:
        """The recordings to compare a recording with: the candidates', and a cohort of others'.

        Given a `day`, a large site keeps to the cohorts that it first drew for that day.
        """
        found = self._enrolled(candidates)
        if not found:
            return {}
        for cohort in self._cohorts_of(day) if day else ():
            if found.keys().isdisjoint(cohort):
                return found | cohort
        others = [who for who in self.people() if who not in found]
        return found | self._latest(others[:COHORT_SIZE])

    def vectors(self, gallery: Mapping[str, Sequence[str]]) -> dict[str, Array]:
        """Each person's epoch vectors. Anyone erased since the gallery was drawn is left out."""
        people = {}
        stored = self._store.get_across(
            ENROLLED, "", [row_id for ids in gallery.values() for row_id in ids]
        )
        for participant, ids in gallery.items():
            rows = [stored.get(row_id) for row_id in ids]
            if any(rows):
                people[participant] = np.concatenate([row.evidence.vectors for row in rows if row])
        return people

    def _cohorts_of(self, day: date) -> list[dict[str, list[str]]]:
        group = f"{self._group}/{day}"
        drawn = self._store.get(_COHORTS, "", group=group)
        if drawn is None:
            people = self.people()[: 2 * COHORT_SIZE]
            if len(people) < 2 * COHORT_SIZE:
                return []
            recordings = self._latest(people)
            drawn = Gallery(tuple(recordings), recordings)
            self._store.put_many(_COHORTS, {"": drawn}, group=group, keep_s=REPLAYABLE_S // 2)
        rows = list(drawn.recordings.items())
        return [dict(rows[:COHORT_SIZE]), dict(rows[COHORT_SIZE:])]

    def _latest(self, people: Iterable[str]) -> dict[str, list[str]]:
        return {who: ids[-_RECORDINGS_OF_OTHERS:] for who, ids in self._enrolled(people).items()}

    def _enrolled(self, people: Iterable[str]) -> dict[str, list[str]]:
        found = self._store.get_many(TEMPLATES, people, group=self._group)
        return {
            who: [row_id for _, row_id in template.recordings] for who, template in found.items()
        }


def forget_recording(store: Store, site: str, participant: str, start: datetime) -> None:
    """Take the recording that began at `start` out of a participant's templates."""
    groups = [group for group in store.groups(TEMPLATES) if group.startswith(f"{site}/")]
    with store.database.transaction():
        for group, template in store.get_across(TEMPLATES, participant, groups).items():
            kept = tuple(entry for entry in template.recordings if entry[0] != start)
            for _, enrolled in set(template.recordings) - set(kept):
                store.drop(ENROLLED, group=enrolled)
            if kept:
                store.put(TEMPLATES, participant, Template(kept), group=group)
            else:
                store.delete(TEMPLATES, participant, group=group)
