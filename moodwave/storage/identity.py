"""EEG whose wearer is in doubt: the epochs held back, and recordings that need a coordinator."""

from datetime import datetime
from typing import Annotated, Literal

from msgspec import Struct
from msgspec.structs import replace

from moodwave.events import doc
from moodwave.events.attribution import attribution_in
from moodwave.events.eeg import EegEnded, EegFeatures
from moodwave.storage.store import Erasure, Store, Table


class Review(Struct, kw_only=True, frozen=True):
    """A recording or a report that waits for a coordinator. For staff only."""

    kind: Literal["held", "flagged"]
    site: str
    device: str
    recording: str
    start: datetime
    duration_s: float
    reason: str
    participant: str | None
    """Who was claimed or presumed, if anyone."""
    candidates: tuple[str, ...]
    """If held, who the device was assigned to at the time; if flagged, the participant alone."""
    scores: dict[str, float] = {}
    """Likeness to each candidate who has a template; higher is more alike."""
    threshold: float | None = None
    attribution: Annotated[str, doc("Names it exactly, where `recording` might not.")] = ""
    type: Annotated[str, doc("What was uploaded.")] = "eeg.chunk"


class HeldPart(Struct, frozen=True):
    candidates: tuple[str, ...]
    """It may be any of theirs, so it goes when any of them withdraws."""
    part: EegFeatures | EegEnded


REVIEWS = Table("identity-reviews", Review, Erasure.BY_CANDIDATES)
"""Grouped by site, and keyed by `recording_key`."""
HELD = Table("identity-held", HeldPart, Erasure.BY_CANDIDATES)
"""Grouped by `recording_key`; the keys sort in the order of arrival."""


def reviews_at(store: Store, site: str) -> dict[str, Review]:
    """What the identify service has held or flagged at a site, by key, oldest first."""
    found = sorted(store.items(REVIEWS, group=site).items(), key=lambda item: item[1].start)
    return {key: replace(review, attribution=attribution_in(key)) for key, review in found}


def close_reviews(store: Store, site: str, attribution: str) -> None:
    keys = (key for key in store.keys(REVIEWS, group=site) if attribution_in(key) == attribution)
    store.delete(REVIEWS, *keys, group=site)


def drop_held_epochs(store: Store, attribution: str) -> None:
    for key in store.groups(HELD):
        if attribution_in(key) == attribution:
            store.drop(HELD, group=key)
