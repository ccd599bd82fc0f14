"""Keeps a recording whole until it is known whose it is."""

from moodwave.events.eeg import EegEnded, EegFeatures
from moodwave.storage.identity import HELD, HeldPart
from moodwave.storage.store import Store
from moodwave.storage.templates import REPLAYABLE_S

from .state import IdentifyState

Part = EegFeatures | EegEnded


def hold(store: Store, state: IdentifyState, part: Part) -> None:
    store.put(HELD, _key(part), HeldPart(state.candidates, part), group=state.key)


def release(store: Store, state: IdentifyState) -> list[Part]:
    """Everything held, in order. The rows linger a while, in case this is replayed."""
    rows = store.items(HELD, group=state.key)
    if rows:
        last = max(rows)
        store.put_many(HELD, {last: rows[last]}, group=state.key, keep_s=REPLAYABLE_S)
    return [row.part for row in rows.values()]


def discard(store: Store, state: IdentifyState) -> None:
    store.drop(HELD, group=state.key)


def _key(part: Part) -> str:
    return f"{part.epoch.index:010}" if isinstance(part, EegFeatures) else "end"
