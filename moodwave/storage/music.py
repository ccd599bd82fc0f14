"""Each participant's music. The playlist service writes these tables; others may read them."""

from msgspec import Struct

from moodwave.events import RefusedError
from moodwave.events.music import LibraryItem, Listen, Playlist, Profile, ProtocolSession
from moodwave.music.learner import REMEMBERED_LISTENS
from moodwave.music.protocol import ChangeTable, change_tables
from moodwave.storage.store import Erasure, Store, Table
from moodwave.translatable import translatable

LARGEST_LIBRARY = 1000
LATEST = "latest"


class Decision(Struct):
    """A playlist as it was first made. The catalogue and cohort may differ by the next replay."""

    playlist: Playlist
    profile: Profile | None = None


LIBRARIES = Table("music-libraries", LibraryItem, Erasure.BY_GROUP)
"""Keyed by track."""
LISTENS = Table("music-listens", Listen, Erasure.BY_GROUP)
"""Keyed by `listen_key`. Only the latest few hundred stay; the archive has them all."""
DECISIONS = Table("music-decisions", Decision, Erasure.BY_GROUP)
"""Keyed by playlist id, and the last one by `LATEST` too. They go some hours after the last."""
PROTOCOL_SESSIONS = Table("music-protocol", ProtocolSession, Erasure.BY_GROUP)
"""Keyed by session."""


def check_room(tracks_listed: int) -> None:
    """Refuse one more track for a library that is full."""
    if tracks_listed >= LARGEST_LIBRARY:
        raise RefusedError(
            translatable(
                "a library holds {most:,} tracks: take one out first", most=LARGEST_LIBRARY
            )
        )


def listen_key(number: int) -> str:
    return f"{number:08}"


def recent_listens(store: Store, participant: str) -> list[Listen]:
    """The listens that the learner draws on, oldest first."""
    return list(store.items(LISTENS, group=participant).values())[-REMEMBERED_LISTENS:]


def latest_playlist(store: Store, participant: str) -> Playlist | None:
    decision = store.get(DECISIONS, LATEST, group=participant)
    return decision.playlist if decision else None


def protocol_sessions(store: Store, participant: str) -> list[ProtocolSession]:
    """A participant's sessions of Peng's experiment, in order, abandoned ones included."""
    sessions = store.items(PROTOCOL_SESSIONS, group=participant).values()
    return sorted(sessions, key=lambda session: (session.number, session.start))


def change_scale_tables(store: Store, participant: str) -> list[ChangeTable]:
    """Peng's two tables for one participant; none before their first finished session."""
    return change_tables(protocol_sessions(store, participant))
