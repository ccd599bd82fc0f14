"""Recordings that need a coordinator: held ones to assign, and flagged ones to look at."""

from datetime import datetime
from typing import Literal

from msgspec import Struct

from moodwave.errors import MoodwaveError
from moodwave.events import derive_id
from moodwave.events.identity import RecordingAssigned
from moodwave.storage.store import Erasure, Store, Table


class Review(Struct, kw_only=True, frozen=True):
    """A finished recording that waits for a coordinator. For staff only."""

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


REVIEWS = Table("identity-reviews", Review, Erasure.BY_CANDIDATES)
"""Grouped by site."""


def recording_key(device: str, recording: str) -> str:
    return f"{device}/{recording}"


def held_recordings(store: Store, site: str) -> list[Review]:
    """A site's recordings that wait to be assigned, oldest first."""
    return [each for each in _reviews(store, site) if each.kind == "held"]


def flagged_recordings(store: Store, site: str) -> list[Review]:
    """A site's recordings that were processed although the EEG did not match, oldest first."""
    return [each for each in _reviews(store, site) if each.kind == "flagged"]


def assignment_of(
    store: Store, site: str, device: str, recording: str, participant: str | None, now: datetime
) -> RecordingAssigned:
    """The event to publish when a coordinator decides whose a recording is.

    A held recording is then processed for `participant`; a flagged one is confirmed as theirs.
    With None, a held recording is discarded and a flagged one stays a mismatch.
    """
    review = store.get(REVIEWS, recording_key(device, recording), group=site)
    if review is None:
        raise MoodwaveError(f"recording {recording!r:.80} is neither held nor flagged at this site")
    _check_choice(review, participant)
    return RecordingAssigned(
        id=derive_id("identity.assignment", device, recording, participant, now.isoformat()),
        site=site,
        device=device,
        participant=participant,
        time=now,
        received_at=now,
        recording=recording,
    )


def choices(review: Review) -> tuple[str, ...]:
    """Who a coordinator may name. A flagged recording's results are out, so it cannot move."""
    return review.candidates


def _check_choice(review: Review, participant: str | None) -> None:
    if participant is not None and participant not in choices(review):
        raise MoodwaveError(
            "a flagged recording has been processed: confirm its participant, or name nobody"
            if review.kind == "flagged"
            else "that participant was not assigned to the device when it made this recording"
        )


def _reviews(store: Store, site: str) -> list[Review]:
    return sorted(store.items(REVIEWS, group=site).values(), key=lambda each: each.start)
