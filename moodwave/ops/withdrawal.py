"""A participant leaves the trial. `moodwave.ops.erasure` is the job that removes their data."""

from collections.abc import Collection
from datetime import UTC, datetime
from typing import Annotated

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from moodwave.errors import MoodwaveError
from moodwave.events import doc
from moodwave.ops import safety
from moodwave.ops.connections import Connections
from moodwave.ops.jobs import run_jobs
from moodwave.storage import audit, feed, jobs
from moodwave.storage.database import Database
from moodwave.storage.erasure import bar_attributions
from moodwave.storage.registry import Registry
from moodwave.storage.schema import broker_accounts
from moodwave.trial.alerts import ChangedError
from moodwave.trial.entities import NotFoundError, Participant


class Remainder(Struct, frozen=True):
    """Something that an erasure could not remove, in words for people."""

    where: str
    what: str
    until: str


class Erased(Struct, kw_only=True):
    """What an erasure removed. It is given only after a further pass has found nothing."""

    participant: str
    table_rows: int = 0
    states: int = 0
    bus_messages: int = 0
    archive_rows: int = 0
    bus_keeps_copy_for_s: Annotated[
        int, doc("How long Kafka, which cannot delete one record, may keep what nothing reads.")
    ] = 0
    remains: Annotated[list[Remainder], doc("What is left, where, and until when.")] = []
    warnings: Annotated[list[str], doc("That an alert was open. Only the first answer says.")] = []


def withdraw(
    connections: Connections,
    participant: str,
    actor: str,
    warned_of: Collection[str] | None = None,
) -> list[str]:
    """From now on nothing of theirs is taken in or shown, and the job that erases them is due.

    An alert that is not closed stops this, unless it is among `warned_of` or that is None.
    Returns warnings, which are stored nowhere since they tell of the person's health.
    """
    registry, warnings = connections.registry, []
    with registry.database.transaction():
        if unclosed := {r.alert.id for r in safety.unclosed_alerts(registry.store, participant)}:
            warnings = [safety.erasure_warning(participant, len(unclosed))]
            if warned_of is not None and not unclosed <= set(warned_of):
                raise ChangedError(f"nothing was erased: {warnings[0]}")
        if registry.withdrawal(participant) is None:
            who = registry.participant(participant)
            if who is None:
                raise NotFoundError(f"there is no participant {participant!r:.80}")
            audit.record(connections.store, actor, "participant.withdraw", who.id, who.site)
            now = datetime.now(UTC)
            _revoke_own_kits(registry, who, actor, now)
            safety.forget_person(registry, participant, actor)
            registry.withdraw(participant, now, actor)
            bar_attributions(registry.database, participant)
        feed.announce_withdrawal(connections.store, participant)
        job = jobs.find(registry.database, jobs.ERASURE, participant)
        if job is None or job.status in ("done", "failed"):
            jobs.request(registry.database, jobs.ERASURE, participant)
        if job and job.status == "done":
            note_result(registry.database, Erased(participant=participant))
    return warnings


def wait_for_erasure(connections: Connections, participant: str) -> Erased:
    """Run the jobs that are due, or wait for whoever is running them."""
    while True:
        run_jobs(connections)
        job = jobs.find(connections.database, jobs.ERASURE, participant)
        assert job is not None
        if job.status == "failed":
            raise MoodwaveError(f"the erasure failed, and will be tried again: {job.error}")
        if job.status == "done":
            return result_of(job)


def erase_participant(
    connections: Connections, participant: str, warned_of: Collection[str] | None = None
) -> Erased:
    """Withdraw a participant for good, and wait. If this is interrupted, the job goes on."""
    warnings = withdraw(connections, participant, audit.COMMAND_LINE, warned_of)
    return replace(wait_for_erasure(connections, participant), warnings=warnings)


def result_of(job: jobs.Job) -> Erased:
    """What an erasure has removed so far."""
    if job.outcome is None:
        return Erased(participant=job.subject)
    return msgspec.json.decode(job.outcome, type=Erased)


def note_result(database: Database, erased: Erased) -> None:
    outcome = msgspec.json.encode(erased).decode()
    jobs.note_outcome(database, jobs.ERASURE, erased.participant, outcome)


def _revoke_own_kits(registry: Registry, who: Participant, actor: str, now: datetime) -> None:
    """Of a kit that they have, and that nobody else has or is to get. The job tells the broker."""
    for device in {spell.device for spell in registry.assignments_of(who.id)}:
        spells = registry.assignments(device)
        holders = {spell.participant for spell in spells if not spell.end or spell.end > now}
        revoking = broker_accounts.delete().filter_by(username=device)
        if holders == {who.id} and registry.database.execute(revoking):
            audit.record(registry.store, actor, "credential.revoke", device, who.site)
