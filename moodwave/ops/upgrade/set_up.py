"""Moves the set-up, the accounts and the audit log, and turns erasures into what now bars data."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from msgspec.structs import asdict

from moodwave.events import EegChunk, encode
from moodwave.events.attribution import usual_attribution
from moodwave.ops.upgrade import release_1
from moodwave.ops.upgrade.migration import Migration
from moodwave.storage import feed, jobs, schema
from moodwave.storage.audit import PLATFORM
from moodwave.trial.attribution import Attribution

TABLES = {
    *("studies", "sites", "participants", "devices", "assignments", "withdrawn", "erased-uses"),
    *("users", "mqtt-accounts", "audit"),
}


def move_set_up(migration: Migration) -> None:
    old, put = migration.old, migration.database.put
    for table, kind in (
        (schema.studies, release_1.Study),
        (schema.sites, release_1.Site),
        (schema.devices, release_1.Device),
    ):
        put(table, _columns_of(old.all_rows(table.name, kind)))
    people = old.all_rows("participants", release_1.Participant)
    people = [who for who in people if who.id not in migration.withdrawn]
    put(schema.participants, [{"id": who.id, "site": who.site} for who in people])
    migration.store.vault.ensure_keys(who.id for who in people)
    put(schema.consents, [_consent_of(who) for who in people if who.consented_at])
    spells = old.all_rows("assignments", release_1.Assignment)
    put(
        schema.assignments,
        _columns_of([s for s in spells if s.participant not in migration.withdrawn]),
    )
    log = old.all_rows("audit", release_1.AuditEntry)
    put(schema.audit, _columns_of(log), replace=False)
    _move_accounts(migration)
    _move_withdrawals(migration, log)


def bar_erased_names(migration: Migration) -> None:
    """Keeps out what Kafka may deliver again. A new recording under such a name gets another id."""
    rows = []
    for use in migration.erased_uses:
        if use.recording and (device := migration.registry.device(use.device)):
            when = max(migration.withdrawn.values(), default=datetime.now(UTC))
            barred = Attribution(
                id=usual_attribution(use.device, use.recording),
                site=device.site,
                device=use.device,
                type=EegChunk.type_name(),
                recording="",
                recording_start=when,
                start=when,
                end=when,
                ended=True,
                status="erased",
                received_at=when,
            )
            rows.append(asdict(barred))
    migration.database.put(schema.attributions, rows, replace=False)


def _move_accounts(migration: Migration) -> None:
    users = [
        asdict(user) | {"password": user.password and encode(user.password)}
        for user in migration.old.all_rows("users", release_1.User)
        if user.participant not in migration.withdrawn
    ]
    migration.database.put(schema.users, users)
    accounts = migration.old.rows("mqtt-accounts", release_1.Account).items()
    rows = [{"username": name, **asdict(account)} for name, account in accounts]
    migration.database.put(schema.broker_accounts, rows)


def _move_withdrawals(migration: Migration, log: list[release_1.AuditEntry]) -> None:
    """Release 1 did not say whose each erased span was. The audit log mostly does."""
    devices = tuple(sorted({use.device for use in migration.erased_uses}))
    requests = {entry.subject: entry for entry in log if entry.action == "participant.withdraw"}
    for participant, when in migration.withdrawn.items():
        asked = requests.get(participant)
        site, actor = (asked.site, asked.actor) if asked else (None, PLATFORM)
        row = {"participant": participant, "site": site, "time": when, "actor": actor}
        migration.database.put(schema.withdrawals, [row | {"devices": devices}])
        feed.announce_withdrawal(migration.store, participant)
        jobs.request(migration.database, jobs.ERASURE, participant)
    left_at: dict[str, list[datetime]] = {}
    for entry in log:
        if entry.action == "device.assign" and (
            when_gone := migration.withdrawn.get(_assignee(entry))
        ):
            left_at.setdefault(entry.subject, []).append(when_gone)
    for use in migration.erased_uses:
        if use.recording is None and use.end:  # a planned end must not bar the kit's next holder
            latest = max(left_at.get(use.device) or migration.withdrawn.values(), default=use.end)
            end = use.end if use.end in migration.withdrawn.values() else min(use.end, latest)
            if use.start is None or use.start < end:
                nameless = {"device": use.device, "start": use.start, "end": end}
                migration.database.execute(sa.insert(schema.assignments).values(nameless))


def _assignee(entry: release_1.AuditEntry) -> str:
    return entry.detail.removeprefix("to ").partition(" ")[0]


def _consent_of(who: release_1.Participant) -> dict[str, Any]:
    times = dict.fromkeys(("consented_at", "recorded_at"), who.consented_at)
    return {"participant": who.id, "version": who.consent_version, **times}


def _columns_of(rows: list[Any]) -> list[dict[str, Any]]:
    return list(map(asdict, rows))
