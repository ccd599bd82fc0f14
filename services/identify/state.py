"""What the stage remembers about one recording."""

from datetime import datetime

from msgspec import Struct, field

from moodwave.eeg.identity.subsample import EpochSubsample
from moodwave.events.base import NO_TIME
from moodwave.events.identity import Basis, RecordingAssigned, Verdict


class IdentifyState(Struct, kw_only=True):
    site: str = ""
    device: str = ""
    recording: str = ""
    attribution_id: str = ""
    """If its events spell it out."""
    start: datetime = NO_TIME
    channels: tuple[str, ...] = ()
    """Empty until the recording's first event."""
    claimed: str | None = None
    candidates: tuple[str, ...] = ()
    """Everyone the device was assigned to."""
    compared: tuple[str, ...] = ()
    """Those whose templates the recording is set against."""
    false_accept_rate: float = 0.0

    evidence: EpochSubsample = field(default_factory=EpochSubsample)
    next_epoch: int = 0
    participant: str | None = None
    """Who gets the epochs. None while the recording is held."""
    basis: Basis = "none"
    verdict: Verdict = "not_sure"
    scores: dict[str, float] = {}
    threshold: float | None = None
    announcements: int = 0

    moved: bool = False
    """Staff gave it to its participant before it came here."""
    end: datetime | None = None
    under_review: bool = False
    decision: RecordingAssigned | None = None

    @property
    def key(self) -> str:
        """Its `recording_key`."""
        named = f"{self.device}/{self.recording}"
        return f"{named}#{self.attribution_id}" if self.attribution_id else named

    @property
    def mismatch(self) -> bool:
        return self.participant is not None and self.verdict == "rejected" and not self.vouched_for

    @property
    def vouched_for(self) -> bool:
        return self.basis == "coordinator"
