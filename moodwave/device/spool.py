"""Uploads on disk, encrypted, until the platform has them: SQLite, with AES-GCM per payload."""

import os
import sqlite3
import threading
import time
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from msgspec.structs import replace

from moodwave.errors import MoodwaveError
from moodwave.events import Chunk, Event, decode, encode
from moodwave.events.commands import StoredFile

FORMAT = 1
KEEP_DELIVERED_S = 7 * 86400
"""Delivered files stay this long, so that the server can ask for them again."""

_NONCE_BYTES = 12
_NAMED = "coalesce(?, recording) = recording"
_SCHEMA = f"""
CREATE TABLE uploads (
    number INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT, recording TEXT, stored_at REAL,
    open INTEGER, state INTEGER DEFAULT 0, sealed BLOB);
CREATE INDEX by_state ON uploads (state, number);
CREATE INDEX by_recording ON uploads (recording, number);
CREATE TABLE key_check (sealed BLOB);
PRAGMA user_version = {FORMAT};
"""


class UploadStatus(IntEnum):
    WAITING = 0
    KEPT = 1
    REFUSED = 2
    DAMAGED = 3


class SpoolEntry(NamedTuple):
    number: int
    kind: str
    payload: bytes


class Spool:
    """One device's spool. The key file is made on first use; keep it apart from the spool."""

    def __init__(self, folder: Path, key_file: Path, max_bytes: int | None = None) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.path = folder / "spool.sqlite"
        self._guard = threading.RLock()
        if not (folder / "lock").exists():  # closing a file would drop this process's lock on it
            (folder / "lock").touch()  # names the cause if it fails, which SQLite does not
        self._lock = sqlite3.connect(folder / "lock", timeout=0, check_same_thread=False)
        """An empty database, since SQLite can lock a file on every system."""
        self._db = sqlite3.connect(self.path, check_same_thread=False)
        try:
            self._open(key_file, max_bytes)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._guard:
            self._db.close()
            self._lock.close()

    def add(self, event: Event) -> None:
        """Return once the event is on disk. When room runs out, delivered files give way."""
        if event.uplink is None:
            raise MoodwaveError(f"a device cannot upload {event.type_name()}")
        chunk = event if isinstance(event, Chunk) else None
        recording, is_open = (chunk.recording, not chunk.final) if chunk else (event.uplink, False)
        row = (event.uplink, recording, time.time(), is_open, self._seal(encode(event)))
        insert = "INSERT INTO uploads (kind, recording, stored_at, open, sealed) VALUES (?,?,?,?,?)"
        try:
            self._run(insert, row)
        except MoodwaveError:
            self._forget_delivered(before=float("inf"))
            self._run(insert, row)

    def waiting(self, skip: Collection[int] = (), limit: int = 8) -> list[SpoolEntry]:
        """The oldest uploads without an answer. One that is damaged is set aside as refused."""
        entries = []
        query = (
            "SELECT number, kind, sealed FROM uploads WHERE state = 0"
            f" AND number NOT IN ({','.join('?' * len(skip))}) ORDER BY number LIMIT ?"
        )
        for number, kind, sealed in self._run(query, (*skip, limit)):
            if (payload := self._unseal(sealed)) is None:
                self.mark([(number, UploadStatus.DAMAGED)])
            else:
                entries.append(SpoolEntry(number, kind, payload))
        return entries

    def count(self, state: UploadStatus = UploadStatus.WAITING) -> int:
        return int(self._run("SELECT count(*) FROM uploads WHERE state = ?", (state,))[0][0])

    def mark(self, answers: Iterable[tuple[int, UploadStatus]]) -> None:
        with self._transaction() as db:
            db.executemany("UPDATE uploads SET state = ?2 WHERE number = ?1", answers)

    def files(self, recording: str | None = None) -> list[StoredFile]:
        """Every stored recording, oldest first, or the one that is named."""
        rows = self._run(
            "SELECT recording, kind, min(stored_at), count(*), sum(length(sealed)),"
            f" sum(state != 1), sum(state > 1) FROM uploads WHERE {_NAMED}"
            " GROUP BY recording ORDER BY min(number)",
            (recording,),
        )
        if recording is not None and not rows:
            raise MoodwaveError(f"there is no file {recording!r:.80} on this device")
        return [
            StoredFile(
                recording=name,
                kind=kind,
                stored_at=datetime.fromtimestamp(stored_at, UTC),
                chunks=chunks,
                size_bytes=size,
                unacknowledged=unacknowledged,
                refused=refused,
            )
            for name, kind, stored_at, chunks, size, unacknowledged, refused in rows
        ]

    def send_again(self, recording: str | None = None) -> list[StoredFile]:
        self._run(f"UPDATE uploads SET state = 0 WHERE {_NAMED}", (recording,))
        return self.files(recording)

    def erase(self, recording: str | None = None, force: bool = False) -> list[StoredFile]:
        with self._guard:
            files = self.files(recording)
            if not force and (unsafe := sum(file.unacknowledged for file in files)):
                raise MoodwaveError(
                    f"the platform has not kept {unsafe} of these chunks: upload them, or force it"
                )
            self._run(f"DELETE FROM uploads WHERE {_NAMED}", (recording,))
            return files

    def _open(self, key_file: Path, max_bytes: int | None) -> None:
        try:
            self._lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise MoodwaveError(f"another client is using {self.path}") from None
            raise MoodwaveError(f"cannot lock {self.path.parent}: {error}") from None
        [(version,)] = self._run("PRAGMA user_version")
        if version > FORMAT:
            raise MoodwaveError(f"{self.path} was written by a later release: run that one")
        self._cipher = AESGCM(_read_key(key_file, create=version == 0))
        if version == 0:
            check = f"INSERT INTO key_check VALUES (x'{self._seal(b'').hex()}');"
            with self._transaction() as db:
                db.executescript(f"BEGIN; {_SCHEMA} {check} COMMIT;")
        if self._unseal(self._run("SELECT sealed FROM key_check")[0][0]) is None:
            raise MoodwaveError(f"{key_file} is not the key that {self.path} was encrypted with")
        self._run("PRAGMA secure_delete = ON")
        if max_bytes is not None:
            self._run(f"PRAGMA max_page_count = {max_bytes // self._run('PRAGMA page_size')[0][0]}")
        self._forget_delivered(before=time.time() - KEEP_DELIVERED_S)

    def end_open_recordings(self) -> None:
        """Give a final chunk to each recording that was cut short."""
        last = "SELECT max(number) FROM uploads GROUP BY recording"
        for (sealed,) in self._run(f"SELECT sealed FROM uploads WHERE open AND number IN ({last})"):
            if (payload := self._unseal(sealed)) and isinstance(chunk := decode(payload), Chunk):
                empty = np.ascontiguousarray(chunk.samples[..., :0])
                ending = {
                    "first_sample": chunk.end_sample,
                    "lost_before": 0,
                    chunk.samples_field: empty,
                }
                self.add(replace(chunk, final=True, **ending))

    def _forget_delivered(self, before: float) -> None:
        self._run(
            "DELETE FROM uploads WHERE state = 1 AND stored_at < ? AND NOT (open AND number IN"
            " (SELECT max(number) FROM uploads GROUP BY recording))",
            (before,),
        )

    def _seal(self, payload: bytes) -> bytes:
        nonce = os.urandom(_NONCE_BYTES)
        return nonce + self._cipher.encrypt(nonce, payload, None)

    def _unseal(self, sealed: bytes) -> bytes | None:
        try:
            return self._cipher.decrypt(sealed[:_NONCE_BYTES], sealed[_NONCE_BYTES:], None)
        except (InvalidTag, ValueError):
            return None

    def _run(self, statement: str, values: tuple[object, ...] = ()) -> list[Any]:
        with self._transaction() as db:
            return db.execute(statement, values).fetchall()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._guard, self._db:
                yield self._db
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL:
                raise MoodwaveError(
                    f"the disk that holds {self.path} is full. What is already stored is safe: "
                    "free some room, or connect so that it can be delivered"
                ) from None
            raise MoodwaveError(f"cannot use the spool {self.path}: {error}") from None


def _read_key(path: Path, create: bool) -> bytes:
    if create and not path.exists():
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(AESGCM.generate_key(256))
            file.flush()
            os.fsync(file.fileno())
    if not path.exists() or path.stat().st_size != 32:
        raise MoodwaveError(
            f"the spool's 32-byte key is not at {path}: restore it, or name its file"
        )
    return path.read_bytes()
