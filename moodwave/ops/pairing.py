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

RECORD_KEY = "mw:record"
RECORD_FILE = "record.id"
_ID = "record-id"


class Pairing:
    """Made before the database is opened, so that a refusal leaves no new SQLite file."""

    def __init__(self, settings: Settings, redis: Any | None) -> None:
        self._settings = settings
        self._file = settings.data_dir / RECORD_FILE
        self._of_folder = _text_of(self._file)
        self._of_redis = "" if redis is None else (redis.get(RECORD_KEY) or b"").decode()
        if not settings.database_url and not (settings.data_dir / SQLITE_FILE).exists():
            self._check(None)

    @property
    def redis_is_new(self) -> bool:
        return not self._of_redis

    def check(self, database: Database) -> None:
        self._check(facts.get(database, _ID))

    def mark(self, database: Database, redis: Any) -> None:
        """The record gets its id first, so that no mark can name one that does not exist."""
        if self._of_redis and self._of_folder:
            return
        own = facts.get(database, _ID) or facts.put_first(database, _ID, secrets.token_hex(16))
        redis.set(RECORD_KEY, own, nx=True)
        self._of_redis = redis.get(RECORD_KEY).decode()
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


def _text_of(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return ""
