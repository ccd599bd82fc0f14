"""Lets one writer at a time into a part of the archive, across processes and machines."""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager

from moodwave.storage import Erasure, Store, Table

LEASE_S = 10.0
_ASK_EVERY_S = 0.05
_LONGEST_TURN_S = 2.0
_LEASES = Table("archive-leases", tuple[str, float], Erasure.NOTHING_PERSONAL, live=True)


class Lease:
    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name, self._holder = store, name, secrets.token_hex(8)
        self._until = self._taken_at = 0.0

    def hold(self) -> None:
        """Take or extend the lease, waiting for it if need be. Call this before each change."""

        def take(lease: tuple[str, float] | None) -> tuple[str, float]:
            free = lease is None or lease[0] == self._holder or lease[1] < time.time()
            return (self._holder, time.time() + LEASE_S) if free or lease is None else lease

        while self._until - time.time() < LEASE_S / 2:
            holder, until = self._store.update(_LEASES, self._name, take)
            if holder == self._holder:
                self._taken_at = self._taken_at if self._until else time.monotonic()
                self._until = until
            else:
                time.sleep(_ASK_EVERY_S)

    def give_way(self) -> bool:
        """In long work, let a waiting writer in now and then. True if one may have been."""
        is_due = time.monotonic() - self._taken_at > _LONGEST_TURN_S
        if is_due:
            self.release()
            time.sleep(1.5 * _ASK_EVERY_S)
        self.hold()
        return is_due

    def release(self) -> None:
        def give_up(lease: tuple[str, float] | None) -> tuple[str, float]:
            return lease if lease and lease[0] != self._holder else ("", 0.0)

        if self._until:
            self._store.update(_LEASES, self._name, give_up)
            self._until = 0.0


@contextmanager
def leased(store: Store, name: str) -> Iterator[Lease]:
    lease = Lease(store, name)
    try:
        yield lease
    finally:
        lease.release()
