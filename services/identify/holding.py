"""Keeps a recording whole until it is known whose it is."""

from msgspec import Struct

from moodwave.events.eeg import EegEnded, EegFeatures
from moodwave.storage.store import Erasure, Store, Table
from moodwave.storage.templates import REPLAYABLE_S

from .state import Wearing

Part = EegFeatures | EegEnded


class HeldPart(Struct, frozen=True):
    candidates: tuple[str, ...]
    """It may be any of theirs, so it goes when any of them withdraws."""
    part: Part


HELD = Table("identity-held", HeldPart, Erasure.BY_CANDIDATES)
"""Grouped by recording; the keys sort in the order of arrival."""


def hold(store: Store, state: Wearing, part: Part) -> None:
    store.put(HELD, _key(part), HeldPart(state.candidates, part), group=state.key)


def release(store: Store, state: Wearing) -> list[Part]:
    """Everything held, in order. The rows linger a while, in case this is replayed."""
    rows = store.items(HELD, group=state.key)
    if rows:
        last = max(rows)
        store.put_many(HELD, {last: rows[last]}, group=state.key, keep_s=REPLAYABLE_S)
    return [row.part for row in rows.values()]


def discard(store: Store, state: Wearing) -> None:
    store.drop(HELD, group=state.key)


def _key(part: Part) -> str:
    return f"{part.epoch.index:010}" if isinstance(part, EegFeatures) else "end"
