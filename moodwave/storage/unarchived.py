"""Events that only the embedded bus had when their publisher stopped. Recovery reads them."""

import time
from collections.abc import Iterator, Sequence

from msgspec import Struct

from moodwave.events import Event, Refusal, decode, encode
from moodwave.events.attribution import attribution_of
from moodwave.storage.attributions import Attributions
from moodwave.storage.exclusions import Exclusions
from moodwave.storage.registry import Registry
from moodwave.storage.store import Erasure, Store, Table


class Unarchived(Struct):
    participant: str | None
    candidates: tuple[str, ...]
    event: bytes


UNARCHIVED = Table("unarchived-events", Unarchived, Erasure.BY_CANDIDATES)
"""Grouped by the POSIX time at which they were put here."""


def keep_unarchived(registry: Registry, events: Sequence[Event]) -> None:
    with registry.database.transaction():
        excluded, rows = Exclusions(registry), {}
        ids = [attribution_of(event) or "" for event in events]
        known = Attributions(registry.database).among(set(ids))
        for event, row in zip(events, map(known.get, ids), strict=True):
            candidates = row.candidates if row and not event.participant else ()
            candidates += event.candidates if isinstance(event, Refusal) else ()
            if excluded.belongs_in_archive(event):
                rows[event.id] = Unarchived(event.participant, candidates, encode(event))
        registry.store.put_many(UNARCHIVED, rows, group=str(time.time()))


def unarchived(store: Store) -> Iterator[list[Event]]:
    for group in store.groups(UNARCHIVED):
        yield [decode(row.event) for row in store.items(UNARCHIVED, group=group).values()]


def forget_unarchived(store: Store, before_s: float) -> None:
    for group in store.groups(UNARCHIVED):
        if float(group) < before_s:
            store.drop(UNARCHIVED, group=group)
