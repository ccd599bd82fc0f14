"""The installation's music catalogue, where every worker can read it."""

import secrets
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

from moodwave.events.music import Track
from moodwave.music.catalogue import Catalogue, Columns
from moodwave.music.pieces import PIECES
from moodwave.storage.store import Erasure, Store, Table

TRACKS = Table("music-tracks", Track, Erasure.NOTHING_PERSONAL)
AUDIO_FILES = Table("music-audio", str, Erasure.NOTHING_PERSONAL)
"""For each track with a file, that file's name in `audio_folder`."""
_COLUMNS = Table("music-columns", Columns, Erasure.NOTHING_PERSONAL)
_REVISION = Table("music-revision", str, Erasure.NOTHING_PERSONAL)
_ROWS_A_WRITE = 5000


def audio_folder(data_dir: Path) -> Path:
    return data_dir / "music"


def find_tracks(store: Store, ids: Iterable[str]) -> dict[str, Track]:
    """Those of `ids` that exist, built-in pieces included, in the order given."""
    wanted = list(ids)
    found = PIECES | store.get_many(TRACKS, [name for name in wanted if name not in PIECES])
    return {name: found[name] for name in wanted if name in found}


def change_catalogue(store: Store, add: Sequence[Track] = (), remove: Collection[str] = ()) -> int:
    """Add or replace tracks and remove others. Returns how many imported tracks there are now."""
    for first in range(0, len(add), _ROWS_A_WRITE):
        store.put_many(TRACKS, {track.id: track for track in add[first : first + _ROWS_A_WRITE]})
    store.delete(TRACKS, *remove)
    store.delete(AUDIO_FILES, *remove)
    columns = store.update(_COLUMNS, "", lambda _: Columns.of(store.items(TRACKS).values()))
    store.put(_REVISION, "", secrets.token_hex(8))
    return len(columns.ids)


class CachedCatalogue:
    """Reads the catalogue again only when it has changed."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._revision: str | None = None
        self._catalogue = Catalogue()

    def get(self) -> Catalogue:
        if (revision := self._store.get(_REVISION, "")) != self._revision:
            self._catalogue, self._revision = Catalogue(self._store.get(_COLUMNS, "")), revision
        return self._catalogue


class Titles:
    """Finds tracks by words. It too reads the catalogue again only when that has changed."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._revision: str | None = None
        self._texts = _texts(PIECES.values())

    def matching(self, words: str) -> Iterator[str]:
        """The ids of the tracks with all the words in their title or artist, by title."""
        if (revision := self._store.get(_REVISION, "")) != self._revision:
            self._texts = _texts([*PIECES.values(), *self._store.items(TRACKS).values()])
            self._revision = revision
        wanted = _folded(words).split()
        return (track for text, track in self._texts if all(word in text for word in wanted))


def _texts(tracks: Iterable[Track]) -> list[tuple[str, str]]:
    return sorted((_folded(f"{track.title} {track.artist}"), track.id) for track in tracks)


def _folded(text: str) -> str:
    """Without case or accents."""
    parts = unicodedata.normalize("NFKD", text.casefold().replace("’", "'"))
    return "".join(letter for letter in parts if not unicodedata.combining(letter))
