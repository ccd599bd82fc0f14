"""Each password as Mosquitto hashes it, so that the record can rebuild that broker's accounts."""

import base64
import hashlib
import secrets
from collections.abc import Mapping
from typing import Any

from moodwave.storage.schema import broker_accounts
from moodwave.storage.store import Erasure, Store, Table

Login = dict[str, str | int]
"""The fields of a client in the dynamic-security plug-in's file that check its password."""

_LOGINS = Table("mosquitto-logins", Login, Erasure.NOTHING_PERSONAL)
"""By the password's SHA-256 in hex, so that a row names nobody and fits no later password."""
_FIELDS = ("password", "salt", "iterations", "encoded_password")
_ITERATIONS = 101


def login_for(password: str) -> Login:
    salt = secrets.token_bytes(12)
    hashed = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return {
        "password": base64.b64encode(hashed).decode(),
        "salt": base64.b64encode(salt).decode(),
        "iterations": _ITERATIONS,
    }


def known(store: Store) -> dict[bytes, Login]:
    return {bytes.fromhex(key): login for key, login in store.items(_LOGINS).items()}


def keep(store: Store, passwords: Mapping[bytes, str]) -> None:
    """Given by their SHA-256."""
    missing = passwords.keys() - map(
        bytes.fromhex, store.get_many(_LOGINS, map(bytes.hex, passwords))
    )
    store.put_many(_LOGINS, {sha256.hex(): login_for(passwords[sha256]) for sha256 in missing})


def adopt(store: Store, clients: Mapping[bytes, Mapping[str, Any]]) -> None:
    """Take them from Mosquitto's own entries, and forget those of passwords that are gone."""
    rows = {
        sha256.hex(): {field: client[field] for field in _FIELDS if field in client}
        for sha256, client in clients.items()
    }
    with store.database.transaction():
        store.put_many(_LOGINS, {key: login for key, login in rows.items() if login})
        used = {row.password_sha256.hex() for row in store.database.rows(broker_accounts.select())}
        store.delete(_LOGINS, *set(store.keys(_LOGINS)) - used)
