"""Peng's experiment: a negative stimulus, then music or rest, and the change between the two.

He gives no order for the two sessions. Here each pair has both, in an order drawn by lot.
"""

from collections.abc import Sequence
from datetime import datetime

from msgspec import Struct

from moodwave.events import derive_id
from moodwave.events.mood import Change
from moodwave.events.music import Condition, ProtocolSession

MARKER_TITLES = {
    "beta_alpha": "Beta/alpha power ratio",
    "alpha_difference_uv2": "Alpha difference (µV²)",
    "alpha_asymmetry": "Alpha asymmetry",
}


class ChangeRow(Struct, frozen=True):
    """One session's Change Scale, or the reason why there is none."""

    number: int
    condition: Condition | None
    start: datetime
    change: Change | None
    reason: str | None


class ChangeTable(Struct, frozen=True):
    """One marker, session by session. `advantage` is the music sessions' mean less the static."""

    marker: str
    title: str
    rows: list[ChangeRow]
    advantage: float | None


def condition_of(seed: str, number: int) -> Condition:
    """The condition of session `number`, from 1. One seed serves all of a person's sessions."""
    pair, second = divmod(number - 1, 2)
    return "music" if (int(derive_id("protocol", seed, pair), 16) + second) % 2 else "static"


def change_tables(sessions: Sequence[ProtocolSession]) -> list[ChangeTable]:
    """Table I is beta/alpha. Table II is the alpha difference, which needs Peng's bipolar lead;
    without it the table holds alpha asymmetry, under that name."""
    done = [session for session in sessions if session.phase == "done"]
    if not done:
        return []
    bipolar = any(session.changes.get("alpha_difference_uv2") for session in done)
    markers = ("beta_alpha", "alpha_difference_uv2" if bipolar else "alpha_asymmetry")
    return [_table(marker, done) for marker in markers]


def _table(marker: str, sessions: Sequence[ProtocolSession]) -> ChangeTable:
    rows = [
        ChangeRow(
            session.number,
            session.condition,
            session.start,
            change := session.changes.get(marker),
            None if change else session.reasons.get(marker, "not yet worked out"),
        )
        for session in sessions
    ]
    music, static = (
        [row.change.change for row in rows if row.change and row.condition == condition]
        for condition in ("music", "static")
    )
    advantage = sum(music) / len(music) - sum(static) / len(static) if music and static else None
    return ChangeTable(marker, MARKER_TITLES[marker], rows, advantage)
