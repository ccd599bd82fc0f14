"""Limits failed sign-ins, across replicas."""

import hashlib
import math
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import HTTPException

from moodwave.storage.store import Erasure, Store, Table

WINDOW_S = 15 * 60
FAILURES_PER_USER = 5
FAILURES_PER_ADDRESS = 30

ATTEMPTS = Table("sign-in-attempts", float, Erasure.NOTHING_PERSONAL, live=True)
"""Grouped by a hash of the name or the address, and gone after the window."""


@contextmanager
def attempt(
    store: Store, address: str | None, user: str | None, factor: str = "user"
) -> Iterator[None]:
    """Raise 429 if there were too many failures; otherwise count one if the block raises.

    The attempt is written down first, so that guesses made in parallel all count. A user's
    codes are counted apart, as `factor`, so that only someone past the first step can lock them.
    """
    key, now = secrets.token_hex(8), time.time()
    limits = {
        hashlib.sha256(f"{kind} {name}".encode()).hexdigest(): most
        for kind, name, most in (
            ("address", address, FAILURES_PER_ADDRESS),
            (factor, user, FAILURES_PER_USER),
        )
        if name is not None
    }
    wait_s = 0.0
    for group, most in limits.items():
        store.put_many(ATTEMPTS, {key: now}, group=group, keep_s=WINDOW_S)
        tried = store.items(ATTEMPTS, group=group)
        store.delete(ATTEMPTS, *(k for k, at in tried.items() if at < now - WINDOW_S), group=group)
        if len(tried) > most:
            wait_s = max(wait_s, sorted(tried.values())[-most - 1] + WINDOW_S - now)
    if wait_s <= 0:
        yield
    for group in limits:
        store.delete(ATTEMPTS, key, group=group)
    if wait_s > 0:
        raise HTTPException(
            429,
            f"too many failed sign-ins: try again in {math.ceil(wait_s / 60)} min",
            {"Retry-After": str(math.ceil(wait_s))},
        )
