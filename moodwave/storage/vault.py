"""Encrypts what the record holds about a person under a key of their own.

SQLite and PostgreSQL both leave copies of deleted rows in their files, and only rewriting the whole
database removes them all. Destroying one key makes that person's copies unreadable instead. This
serves erasure, not secrecy: the keys lie in the same database.

A sealed value is a format byte, its owners' ids, a line feed, a nonce and AES-GCM ciphertext. One
that may be any of several people's needs all their keys, so it goes with the first of them.
"""

import secrets
from collections.abc import Iterable
from hashlib import sha256

import sqlalchemy as sa
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from moodwave.storage.database import Database, batches
from moodwave.storage.schema import person_keys, withdrawals

_FORMAT = b"\x01"
_NONCE_BYTES = 12


class Vault:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._keys: dict[str, bytes] = {}
        database.after_rollback.append(self._keys.clear)

    def seal(self, body: bytes, owners: Iterable[str | None]) -> bytes:
        """What has no owner is left as it is. What a withdrawn person owns can never be opened."""
        names = sorted({owner for owner in owners if owner})
        header = _FORMAT + ",".join(names).encode() + b"\n"
        if not names:
            return header + body
        self.ensure_keys(names)
        cipher = self._cipher(names)
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return header + (nonce + cipher.encrypt(nonce, body, None) if cipher else b"")

    def open(self, sealed: bytes) -> bytes | None:
        """None if an owner has been erased."""
        owners, _, rest = sealed[1:].partition(b"\n")
        if not owners:
            return rest
        cipher = self._cipher(owners.decode().split(",")) if rest else None
        return cipher.decrypt(rest[:_NONCE_BYTES], rest[_NONCE_BYTES:], None) if cipher else None

    def open_own(self, sealed: bytes, owner: str) -> bytes | None:
        """For what comes back from outside: None unless it was sealed here for just that owner."""
        try:
            return (
                self.open(sealed) if sealed.startswith(_FORMAT + owner.encode() + b"\n") else None
            )
        except (InvalidTag, ValueError):
            return None

    def ensure_keys(self, participants: Iterable[str]) -> None:
        """Give a key to any of these who has none and has not withdrawn."""
        wanted = set(participants)
        self.load_keys(wanted)
        if missing := {name for name in wanted if name not in self._keys}:
            with self._database.transaction(lock=None):
                rows = [
                    {"participant": participant, "key": secrets.token_bytes(32)}
                    for participant in missing - self.withdrawn()
                ]
                self._database.put(person_keys, rows, replace=False)

    def load_keys(self, participants: Iterable[str]) -> None:
        """Fetch many keys at once, ahead of opening these people's rows."""
        missing = [participant for participant in participants if participant not in self._keys]
        for some in batches(missing):
            wanted = person_keys.c.participant.in_(some)
            self._keys.update(map(tuple, self._database.rows(person_keys.select().where(wanted))))

    def withdrawn(self) -> frozenset[str]:
        """Those whose keys are destroyed, or soon will be. This process then forgets them."""

        def load() -> frozenset[str]:
            gone = frozenset(self._database.column(sa.select(withdrawals.c.participant)))
            for participant in gone:
                self._keys.pop(participant, None)
            return gone

        return self._database.cached("withdrawn", "", load)

    def _cipher(self, owners: list[str]) -> AESGCM | None:
        self.load_keys(owners)
        keys = [self._keys.get(owner) for owner in owners]
        return AESGCM(sha256(b"".join(filter(None, keys))).digest()) if all(keys) else None
