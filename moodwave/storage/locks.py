"""Which studies are locked. Look-ups are cached, so they can be made per event."""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from moodwave.storage.registry import Registry
from moodwave.storage.schema import lock_digests, locks
from moodwave.translatable import translatable
from moodwave.trial.entities import TakenError


class LockedError(TakenError):
    """It would change the data of a study that is locked."""


class Lock(NamedTuple):
    """Intake closes first, the archive once what was on its way is in, and the checksum follows."""

    study: str
    locked_at: datetime
    locked_by: str
    archive_closed: bool = False
    checksum: str | None = None
    manifest: str | None = None
    """The SHA-256 of each file of the export, as `sha256sum` prints it."""
    release: str | None = None
    warning: str | None = None
    verified_at: datetime | None = None
    verdict: str | None = None
    error: str | None = None


def all_locks(registry: Registry) -> dict[str, Lock]:
    def load() -> dict[str, Lock]:
        return {row.study: Lock(*row) for row in registry.database.rows(locks.select())}

    return registry.cached("all", locks.name, load)


def lock_at(registry: Registry, site: str) -> Lock | None:
    found = all_locks(registry)
    return found.get(registry.study_at(site).id) if found else None


def refuse_if_locked(registry: Registry, site: str | None = None, study: str | None = None) -> None:
    """Ask inside the transaction that makes the change."""
    if lock := lock_at(registry, site) if site else all_locks(registry).get(study or ""):
        raise LockedError(
            translatable(
                "study {study} is locked: its data cannot change until it is unlocked",
                study=lock.study,
            )
        )


def put_lock(registry: Registry, lock: Lock) -> None:
    with registry.database.transaction():
        registry.database.put(locks, [lock._asdict()])
        registry.changed()


def remove_lock(registry: Registry, study: str) -> None:
    with registry.database.transaction():
        for table in (lock_digests, locks):
            registry.database.execute(table.delete().filter_by(study=study))
        registry.changed()


def put_digests(registry: Registry, study: str, digests: Mapping[str, str]) -> None:
    """Of each participant's exported rows. Theirs goes when they are erased."""
    seal = registry.store.vault.seal
    rows = [
        {"study": study, "participant": who, "sealed": seal(digest.encode(), [who])}
        for who, digest in digests.items()
        if registry.enrolled(who)
    ]
    registry.database.put(lock_digests, rows)


def digests_of(registry: Registry, study: str) -> dict[str, str]:
    query = sa.select(lock_digests.c.participant, lock_digests.c.sealed).filter_by(study=study)
    opened = ((who, registry.store.vault.open(row)) for who, row in registry.database.rows(query))
    return {who: body.decode() for who, body in opened if body and registry.enrolled(who)}
