"""Entering and leaving a baseline. Older entries wait in the store, to refill it if need be."""

from moodwave.events.corrections import Retraction
from moodwave.storage.store import Erasure, Store, Table

from .state import BaselineEntry, Person

OLDER_ENTRIES = Table("mood-older-entries", BaselineEntry, Erasure.BY_GROUP)
"""Those that the state has had no room for, by recording key."""


def enter(store: Store, participant: str, person: Person, entry: BaselineEntry) -> None:
    displaced = {older.key: older for older in person.enter([entry])}
    store.put_many(OLDER_ENTRIES, displaced, group=participant)


def retract(store: Store, person: Person, retraction: Retraction) -> None:
    """Take a recording out, also from under the recordings that are in progress."""
    older = store.items(OLDER_ENTRIES, group=retraction.key)
    retracted = {
        entry.key
        for entry in (*older.values(), *person.entries)
        if retraction.covers(entry.key, entry.start.timestamp())
    }
    if not retracted:
        return
    store.delete(OLDER_ENTRIES, *retracted, group=retraction.key)
    person.entries = [entry for entry in person.entries if entry.key not in retracted]
    person.enter(entry for entry in older.values() if entry.key not in retracted)
    for trace in person.traces:
        if not trace.ended:
            trace.personal = person.baseline(trace.setup, trace.start)
