"""The job that erases a withdrawn participant from every store. It can be cut off at any point.

The key goes late, since their refused uploads must be read to tell them from other people's.
"""

import time

from moodwave.archive import open_archive
from moodwave.archive.rewriting import erase_old_versions, erase_rows
from moodwave.errors import MoodwaveError
from moodwave.events import Refusal, RefusedError, decode, topics
from moodwave.ops import export_jobs
from moodwave.ops.admission import SERVICE, refusal_candidates
from moodwave.ops.connections import Connections
from moodwave.ops.reattribution import reattribute
from moodwave.ops.remainders import OLD_REVISIONS, kafka_keeps_s, remainders
from moodwave.ops.withdrawal import Erased, note_result, result_of
from moodwave.storage import audit, erasure, jobs, redis_files, refusals
from moodwave.storage.database import STALE_FOR_S
from moodwave.storage.exclusions import Exclusions
from moodwave.storage.rows import erase_live_rows
from moodwave.streaming.message import Message
from moodwave.streaming.redis_bus import RedisBus
from moodwave.streaming.redis_states import erase_state
from moodwave.trial.attribution import Attribution
from moodwave.trial.custody import ERASED
from moodwave.trial.uploads import Clues, clues_in

_MOST_PASSES = 5


def erase(connections: Connections, participant: str) -> None:
    database, withdrawal = connections.database, connections.registry.withdrawal(participant)
    job = jobs.find(database, jobs.ERASURE, participant)
    assert withdrawal is not None
    assert job is not None
    for row in erasure.attributions_of(database, participant, "superseded"):
        reattribute(connections, row.id)  # or someone else's data would go under their name
    erasure.bar_attributions(database, participant)
    export_jobs.delete_expired(connections)
    sweep = _Sweep(connections, participant, withdrawal.devices)
    erased = result_of(job)
    erased.archive_rows += sweep.archive(withdrawal.site)
    note_result(database, erased)
    erased.table_rows += sweep.refusals()
    _sweep_until_clean(sweep, erased)
    with database.transaction():
        if any(row.revision > 1 for row in sweep.attributions):
            erased.remains = [OLD_REVISIONS]
        erased.table_rows += erasure.forget_person(database, participant)
        note_result(database, erased)
    erasure.rewrite_files(database)
    servers = [connections.redis]
    if isinstance(bus := connections.bus, RedisBus) and bus.redis is not connections.redis:
        servers.append(bus.redis)
    rewritten = [redis_files.rewrite_files(server) for server in servers]
    if connections.settings.mqtt_url:
        connections.accounts.tell_broker(withdrawal.devices)
    old_versions = sweep.old_versions()
    erased.bus_keeps_copy_for_s = kafka_keeps_s(connections)
    known = [OLD_REVISIONS] if OLD_REVISIONS in erased.remains else []
    erased.remains = remainders(connections, withdrawal, all(rewritten), old_versions) + known
    with database.transaction():
        note_result(database, erased)
        store, actor = connections.store, withdrawal.actor
        audit.record(store, actor, "participant.erase", participant, withdrawal.site, "confirmed")


class _Sweep:
    """Deletes one participant's data from each store, and counts it."""

    def __init__(
        self, connections: Connections, participant: str, devices: tuple[str, ...]
    ) -> None:
        self._connections, self._registry = connections, connections.registry
        self._participant = participant
        self.attributions = erasure.attributions_of(connections.database, participant, "erased")
        self._devices = sorted({*devices, *(row.device for row in self.attributions if row.device)})
        self._registry.refresh()
        self._excluded = Exclusions(self._registry)

    def archive(self, site: str | None) -> int:
        """Once is enough: a writer looks at the withdrawals after it has taken the same lease."""
        archive, ids = (
            open_archive(self._connections.context()),
            {row.id for row in self.attributions},
        )
        return erase_rows(archive, site, self._participant, ids, self._devices, self._is_theirs)

    def old_versions(self) -> int | None:
        archive = open_archive(self._connections.context())
        return erase_old_versions(archive, [self._participant, *self._devices], export_jobs.FOLDER)

    def refusals(self) -> int:
        """One that was put down to them stays, if the record has since given it to someone else."""
        store, deleted = self._connections.store, 0
        for letter in refusals.near(store, self._participant, self._devices):
            if self._is_theirs_by_record(letter):
                refusals.remove(store, letter)
                deleted += 1
            elif self._participant in letter.candidates and (others := self._candidates(letter)):
                refusals.change_candidates(store, letter, others)
        return deleted

    def bus(self) -> int:
        bus = self._connections.bus
        if not isinstance(bus, RedisBus):
            return 0
        return sum(bus.delete(topic, self._carries_theirs) for topic in topics())

    def states(self) -> int:
        return erase_state(
            self._connections.redis, lambda state: self._excluded.covers(state.owners)
        )

    def tables(self) -> int:
        store, participant = self._connections.store, self._participant
        erase_live_rows(self._connections.redis, {participant, *self._devices})
        deleted = erasure.delete_rows(store.database, participant, self.attributions)
        return deleted + refusals.remove_naming(store, participant)

    def _carries_theirs(self, message: Message) -> bool:
        try:
            event = decode(message.payload)
        except RefusedError:
            return clues_in(message.payload).participant == self._participant
        return (
            self._is_theirs(event)
            if isinstance(event, Refusal)
            else self._excluded.is_erased(event)
        )

    def _is_theirs(self, letter: Refusal) -> bool:
        return self._excluded.is_erased(letter) or self._is_theirs_by_record(letter)

    def _is_theirs_by_record(self, letter: Refusal) -> bool:
        if letter.service != SERVICE and (letter.participant or letter.attribution_id):
            return self._excluded.is_erased(letter)
        if letter.device not in self._devices:
            return clues_in(letter.payload).participant == self._participant
        if ERASED in self._candidates(letter):
            return True
        clues = clues_in(letter.payload)
        return any(row.device == letter.device and _is_of(clues, row) for row in self.attributions)

    def _candidates(self, letter: Refusal) -> tuple[str, ...]:
        return refusal_candidates(self._registry, letter.device or "", letter.payload, letter.time)


def _sweep_until_clean(sweep: _Sweep, erased: Erased) -> None:
    """A service can finish a batch that it began before the withdrawal."""
    for number in range(_MOST_PASSES):
        time.sleep(2 * STALE_FOR_S)  # until every service has noticed
        found = messages, states, rows = sweep.bus(), sweep.states(), sweep.tables()
        erased.bus_messages += messages
        erased.states += states
        erased.table_rows += rows
        if number and not any(found):
            return
    raise MoodwaveError("their data keeps reappearing: check the services")


def _is_of(clues: Clues, row: Attribution) -> bool:
    """Whether a refused upload is part of an attribution, as one that was replayed is."""
    is_named = clues.recording == (None if row.type.startswith("report.") else row.recording)
    return is_named and clues.time is not None and row.start <= clues.time < row.end
