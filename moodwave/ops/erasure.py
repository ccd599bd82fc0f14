"""Withdrawal: erases a participant from Redis and the archive, and checks that they are gone."""

import time
from contextlib import suppress
from typing import Any

import msgspec
from redis import ResponseError

from moodwave.archive.archive import EVERYTHING, Archive, open_archive
from moodwave.archive.wearers import wearers_of_recordings
from moodwave.errors import MoodwaveError
from moodwave.events import RefusedError, decode, topics
from moodwave.ops.connections import Connections
from moodwave.storage import Erasure
from moodwave.storage.registry import ASSIGNMENTS, STALE_FOR_S
from moodwave.storage.store import RULES_KEY, TABLE_PREFIX
from moodwave.storage.withdrawal import ERASED_USES, ErasedUse, Withdrawals, recording_names
from moodwave.streaming.message import Message
from moodwave.streaming.redis_bus import RedisBus
from moodwave.streaming.redis_states import erase_state
from moodwave.streaming.worker import utc_now
from moodwave.trial.entities import Assignment

_MOST_PASSES = 5


class Erased(msgspec.Struct, kw_only=True):
    """What an erasure removed. It is returned only after a further pass has found nothing."""

    participant: str
    table_rows: int = 0
    states: int = 0
    bus_messages: int = 0
    archive_rows: int = 0
    bus_keeps_copy_for_s: int = 0
    """Kafka cannot delete single records. Nothing reads them again, and they go with retention."""


def erase_participant(connections: Connections, participant: str) -> Erased:
    """Withdraw a participant for good. If this is interrupted, call it again."""
    registry = connections.registry
    if registry.participant(participant) is None and participant not in registry.withdrawn():
        raise MoodwaveError(f"there is no participant {participant!r:.80}")
    archive = open_archive(connections.context())
    _bar(connections, archive, participant)
    settings, erased = connections.settings, Erased(participant=participant)
    if connections.on_kafka:
        erased.bus_keeps_copy_for_s = settings.bus_retention_s + min(
            settings.bus_retention_s, 86400
        )
    for _ in range(_MOST_PASSES):
        time.sleep(2 * STALE_FOR_S)  # until every service has noticed
        before = msgspec.structs.astuple(erased)
        erased.archive_rows += _from_archive(archive, participant)
        erased.bus_messages += _from_bus(connections)
        erased.states += erase_state(
            connections.redis,
            lambda s: Withdrawals(registry).passed_through(s.participants, s.unowned),
        )
        erased.table_rows += _from_tables(connections.redis, participant)
        registry.changed()
        if msgspec.structs.astuple(erased) == before:
            with suppress(ResponseError):  # a hosted Redis may not allow it
                connections.redis.bgrewriteaof()
            return erased
    raise MoodwaveError(
        f"data of {participant} keeps reappearing: check the services, then erase again"
    )


def _bar(connections: Connections, archive: Archive, participant: str) -> None:
    """Note everything that must never be taken in again, while the evidence is still there.

    A recording on a shared sensor that is not known to be someone else's may be theirs, so it goes.
    """
    store, now = connections.store, utc_now()
    spells: list[Assignment] = [
        each
        for device in store.groups(ASSIGNMENTS)
        for each in store.items(ASSIGNMENTS, group=device).values()
        if each.participant == participant
    ]
    uses = {ErasedUse(each.device, None, each.start, each.end or now) for each in spells}
    wearers = wearers_of_recordings(archive, EVERYTHING)
    uses |= {ErasedUse(*recording) for recording, who in wearers.items() if who == participant}
    for table in archive.read("eeg.chunk", columns=["device", "recording", "start", "participant"]):
        for row in (
            table.group_by(["device", "recording", "start", "participant"])
            .aggregate([])
            .to_pylist()
        ):
            whose = wearers.get((row["device"], row["recording"]), row["participant"])
            if whose is None and any(
                s.device == row["device"] and s.covers(row["start"]) for s in spells
            ):
                uses.add(ErasedUse(row["device"], row["recording"]))
    store.put_many(ERASED_USES, {f"{u.device}/{u.recording}/{u.start}": u for u in uses})
    connections.registry.withdraw(participant, now)


def _from_archive(archive: Archive, participant: str) -> int:
    uses = archive.context.store.items(ERASED_USES).values()
    recordings = {(use.device, use.recording) for use in uses if use.recording}

    def is_theirs(row: dict[str, Any]) -> bool:
        names = recording_names(row["recording"])
        return row["participant"] == participant or any(
            (row["device"], n) in recordings for n in names
        )

    return sum(
        each.remove(EVERYTHING, is_theirs)
        for each in [archive, *map(archive.of_run, archive.runs())]
    )


def _from_bus(connections: Connections) -> int:
    bus, withdrawn = connections.bus, Withdrawals(connections.registry)

    def is_theirs(message: Message) -> bool:
        try:
            return decode(message.payload) in withdrawn
        except RefusedError:
            return False

    return (
        sum(bus.delete(topic, is_theirs) for topic in topics()) if isinstance(bus, RedisBus) else 0
    )


def _from_tables(redis: Any, participant: str) -> int:
    """Follow the rule stored beside each table, so that a plug-in's tables are covered too."""
    rules = {name.decode(): rule.decode() for name, rule in redis.hgetall(RULES_KEY).items()}
    erased = 0
    for name in set(redis.scan_iter(TABLE_PREFIX + "*", count=5000)):
        table, _, group = name.decode().removeprefix(TABLE_PREFIX).partition(":")
        if table not in rules:
            raise MoodwaveError(
                f"the table {table} has no erasure rule, so erasure cannot be confirmed"
            )
        rule = Erasure(rules[table])
        if rule is Erasure.BY_GROUP and group == participant:
            erased += redis.hlen(name)
            redis.delete(name)
        elif rule is Erasure.BY_KEY:
            erased += redis.hdel(name, participant)
        elif rule in (Erasure.BY_FIELD, Erasure.BY_CANDIDATES):
            for key, stored in list(redis.hscan_iter(name, count=500)):
                row = msgspec.msgpack.decode(stored[1:])
                if participant in (row.get("participant"), *row.get("candidates", ())):
                    erased += redis.hdel(name, key)
    return erased
