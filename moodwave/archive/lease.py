"""Lets one writer at a time into a part of the archive, across processes and machines."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager

from moodwave.storage import Erasure, Store, Table

LEASE_S = 10.0
_LEASES = Table("archive-leases", tuple[str, float], Erasure.NOTHING_PERSONAL, live=True)


class Lease:
    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name, self._holder = store, name, secrets.token_hex(8)
        self._until = 0.0

    def hold(self) -> None:
        """Take or extend the lease, waiting for it if need be. Call this before each change."""

        def take(lease: tuple[str, float] | None) -> tuple[str, float]:
            free = lease is None or lease[0] == self._holder or lease[1] < time.time()
            return (self._holder, time.time() + LEASE_S) if free or lease is None else lease

        while self._until - time.time() < LEASE_S / 2:
            holder, until = self._store.update(_LEASES, self._name, take)
            if holder == self._holder:
                self._until = until
            else:
                time.sleep(0.05)

    def release(self) -> None:
        def give_up(lease: tuple[str, float] | None) -> tuple[str, float]:
            return lease if lease and lease[0] != self._holder else ("", 0.0)

        if self._until:
            self._store.update(_LEASES, self._name, give_up)


@contextmanager
def leased(store: Store, name: str) -> Iterator[Lease]:
    lease = Lease(store, name)
    try:
        yield lease
    finally:
        lease.release()
