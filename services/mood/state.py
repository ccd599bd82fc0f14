"""What the stage remembers about one participant."""

from datetime import datetime

from msgspec import Struct

from moodwave.eeg.mood import BASELINE_RECORDINGS, BaselineStats, Signals, pool

SITTINGS_KEPT = 2 * BASELINE_RECORDINGS
"""More than a baseline takes, so that a late upload or another headband still finds some."""
TRACES_KEPT = 8
"""Phases can be marked in this many of the latest recordings."""

Usuals = tuple[BaselineStats | None, BaselineStats | None]
"""For valence, and for arousal."""


class Sitting(Struct, array_like=True):
    """A recording that entered the baseline."""

    key: str
    start: datetime
    setup: str
    """Stands for the montage and the algorithm. Only recordings that share it are compared."""
    usual: Usuals


class Trace(Struct, kw_only=True, omit_defaults=True):
    """A recording in progress, or a recent one."""

    key: str
    start: datetime
    reached: datetime
    setup: str
    bipolar: bool = False
    personal: Usuals = (None, None)
    """Fixed at the start, from the recordings that began before this one."""
    ended: bool = False
    mismatch: bool = False
    next_epoch: int = 0
    blocks: int = 0
    """How many blocks of its series are in the store."""
    unstored: list[list[float]] = []
    opening: tuple[list[float], list[float]] | None = None
    """The first good values of each signal: the provisional baseline."""
    window: list[Signals] = []
    label_window: list[dict[str, float]] = []
    label_sums: dict[str, float] = {}
    label_reason: str = ""
    marker_reasons: dict[str, str] = {}

    def close(self, end: datetime) -> None:
        self.ended, self.reached = True, end
        self.personal, self.opening, self.window, self.label_window = (None, None), None, [], []
        self.label_sums, self.marker_reasons = {}, {}


class Phase(Struct, kw_only=True):
    session: str
    name: str
    start: datetime
    end: datetime
    reference: str | None
    device: str | None
    answer: str = ""
    """Stands for the content of the latest Change Scale sent for it."""
    revision: int = 0


class Person(Struct):
    sittings: list[Sitting] = []
    traces: list[Trace] = []
    phases: list[Phase] = []

    def baseline(self, setup: str, before: datetime) -> Usuals:
        alike = [each for each in self.sittings if each.setup == setup and each.start < before]
        valence, arousal = (
            pool([usual for each in alike[-BASELINE_RECORDINGS:] if (usual := each.usual[axis])])
            for axis in (0, 1)
        )
        return valence, arousal

    def enter(self, sitting: Sitting) -> None:
        self.sittings.append(sitting)
        self.sittings.sort(key=lambda each: (each.start, each.key))
        del self.sittings[:-SITTINGS_KEPT]

    def follow(self, trace: Trace) -> None:
        """Add a recording, and forget the oldest that have ended."""
        ended = [each.key for each in self.traces if each.ended]
        forgotten = ended[: max(len(ended) + 1 - TRACES_KEPT, 0)]
        self.traces = [*(each for each in self.traces if each.key not in forgotten), trace]
