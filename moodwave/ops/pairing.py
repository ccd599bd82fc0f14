"""Keeps a Redis and a data folder with the record that they belong to.

Each carries the record's id. One that has none, such as an emptied Redis, takes the id it meets.
"""

import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

from moodwave.errors import MoodwaveError
from moodwave.ops.settings import Settings
from moodwave.storage import facts
from moodwave.storage.database import SQLITE_FILE, Database
from moodwave.storage.redis_keys import own_key

RECORD_KEY = "mw:record"
RECORD_FILE = "record.id"
_ID, _PREFIX = "record-id", "prefix"


class Pairing:
    """Made before the database is opened, so that a refusal leaves no new SQLite file."""

    def __init__(self, settings: Settings, redis: Any | None) -> None:
        self._settings = settings
        self._file = settings.data_dir / RECORD_FILE
        self._of_folder = _text_of(self._file)
        self._of_redis = "" if redis is None else record_in(redis)
        if not settings.database_url and not (settings.data_dir / SQLITE_FILE).exists():
            self._check(None)

    @property
    def redis_is_new(self) -> bool:
        return not self._of_redis

    def check(self, database: Database) -> None:
        self._check(own := facts.get(database, _ID))
        prefix = facts.get(database, _PREFIX) or ""
        if own and self._settings.redis_url and prefix != self._settings.prefix:
            raise MoodwaveError(
                f"this trial's topics and keys have the prefix {prefix!r}, and MOODWAVE_PREFIX is "
                f"{self._settings.prefix!r}: set it back. A backup and a restore can change it"
            )

    def mark(self, database: Database, redis: Any) -> None:
        """The record gets its id first, so that no mark can name one that does not exist."""
        if self._of_redis and self._of_folder:
            return
        if not (own := facts.get(database, _ID)):
            facts.put_first(database, _PREFIX, self._settings.prefix)
            own = facts.put_first(database, _ID, secrets.token_hex(16))
        redis.set(own_key(redis, RECORD_KEY), own, nx=True)
        self._of_redis = record_in(redis)
        self._check(own)
        with suppress(OSError):  # a service need not have a folder, nor one that it can write
            self._file.write_text(own)

    def _check(self, own: str | None) -> None:
        folder, url = self._settings.data_dir, self._settings.database_url
        marks = {f"the data folder {folder}": self._of_folder, "this Redis": self._of_redis}
        for what, mark in marks.items():
            if mark and mark != own:
                place = "the database at MOODWAVE_DATABASE_URL" if url else folder / SQLITE_FILE
                found = "holds another's" if own else "holds none"
                raise MoodwaveError(
                    f"{what} belongs to a trial's record, and {place} {found}: set "
                    "MOODWAVE_DATABASE_URL and MOODWAVE_DATA_DIR as that installation has them, "
                    "or restore its backup"
                )


def record_in(redis: Any) -> str:
    """The id of the record that a Redis belongs to, if any."""
    return bytes(redis.get(own_key(redis, RECORD_KEY)) or b"").decode()


def note_prefix(database: Database, prefix: str) -> None:
    facts.put(database, _PREFIX, prefix)


def _text_of(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return ""
