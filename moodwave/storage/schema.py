"""The tables of the trial's record. A change here needs a migration in `migrations/versions`.

A column called `sealed` is encrypted under the keys of the people it is about: see `vault`.
"""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Boolean, Column, Date, Float, ForeignKey, Index, Integer, LargeBinary, Table


class Text(sa.TypeDecorator[str]):
    """Sorts by code point everywhere. PostgreSQL takes no NUL, and nothing takes a surrogate."""

    impl = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Any) -> str | None:
        return value and value.encode(errors="replace").decode().replace("\0", "\ufffd")


class Time(sa.TypeDecorator[datetime]):
    """In UTC both ways, since SQLite drops the offset."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Any) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Any) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class Names(sa.TypeDecorator[tuple[str, ...]]):
    """A few ids, as `,a,b,`. Ask for one of them with `naming`."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: tuple[str, ...] | None, dialect: Any) -> str:
        return f",{','.join(value)}," if value else ""

    def process_result_value(self, value: str | None, dialect: Any) -> tuple[str, ...]:
        return tuple(value[1:-1].split(",")) if value else ()


def naming(column: sa.ColumnElement[Any], name: str) -> sa.ColumnElement[bool]:
    """Whether a `Names` column holds `name`. SQLite's LIKE would take P-1 for p-1."""
    text = sa.type_coerce(column, sa.Text)
    return sa.func.replace(text, f",{name},", "") != text


def _needed(name: str, kind: Any = Text, *more: Any, **options: Any) -> Column[Any]:
    return Column(name, kind, *more, nullable=False, **options)


def _key(name: str, kind: Any = Text, *more: Any) -> Column[Any]:
    return Column(name, kind, *more, primary_key=True)


metadata = sa.MetaData()

installation = Table("installation", metadata, _key("name"), _needed("value"))
"""A few facts by name, such as which worker is running the jobs."""
revisions = Table("revisions", metadata, _key("name"), _needed("number", sa.BigInteger))
"""Raised by every change that other processes may have cached."""

studies = Table(
    "studies",
    metadata,
    _key("id"),
    _needed("title"),
    _needed("identity_policy"),
    _needed("false_accept_rate", Float),
)
sites = Table(
    "sites",
    metadata,
    _key("id"),
    _needed("study", Text, ForeignKey("studies.id")),
    _needed("title"),
    _needed("time_zone"),
    Column("mains_hz", Integer),
)
protocols = Table(
    "protocols",
    metadata,
    _key("study", Text, ForeignKey("studies.id")),
    _key("version", Integer),
    Column("applies_from", Date),
    _needed("set_at", Time),
    _needed("set_by"),
    _needed("text"),
)
crisis_lines = Table(
    "crisis_lines",
    metadata,
    _key("site", Text, ForeignKey("sites.id")),
    _key("position", Integer),
    _needed("name"),
    _needed("phone"),
)
participants = Table(
    "participants", metadata, _key("id"), _needed("site", Text, ForeignKey("sites.id"), index=True)
)
consents = Table(
    "consents",
    metadata,
    _key("participant", Text, ForeignKey("participants.id", ondelete="CASCADE")),
    _key("version"),
    _needed("consented_at", Time),
    _needed("recorded_at", Time),
)
statuses = Table(
    "statuses",
    metadata,
    _key("participant", Text, ForeignKey("participants.id", ondelete="CASCADE")),
    _key("number", Integer),
    _needed("status"),
    _needed("day", Date),
    _needed("recorded_at", Time),
    _needed("actor"),
    _needed("sealed", LargeBinary),
)
"""`sealed` holds the reason."""
allocation_seeds = Table(
    "allocation_seeds",
    metadata,
    _key("study", Text, ForeignKey("studies.id")),
    _needed("seed", LargeBinary),
)
allocations = Table(
    "allocations",
    metadata,
    _key("study", Text, ForeignKey("studies.id")),
    _key("sequence"),
    _key("position", Integer),
    _needed("arm"),
    _needed("site"),
    Column("participant", Text, index=True, unique=True),
    Column("time", Time),
    Column("actor", Text),
    Column("unblinded_at", Time),
)
"""A null participant is someone who has been erased."""
withdrawals = Table(
    "withdrawals",
    metadata,
    _key("participant"),
    Column("site", Text),
    _needed("time", Time),
    _needed("actor"),
    _needed("devices", Names, default=()),
)
"""Pseudonyms that have been erased, kept so that a replay cannot bring their data back."""
person_keys = Table("person_keys", metadata, _key("participant"), _needed("key", LargeBinary))
devices = Table(
    "devices",
    metadata,
    _key("id"),
    _needed("site", Text, ForeignKey("sites.id"), index=True),
    _needed("model"),
)
clock_errors = Table(
    "clock_errors",
    metadata,
    _key("device", Text, ForeignKey("devices.id")),
    _needed("ahead_s", Float),
    _needed("reported_at", Time),
)
assignments = Table(
    "assignments",
    metadata,
    _key("id", Integer),
    _needed("device", Text, ForeignKey("devices.id"), index=True),
    Column("participant", Text, ForeignKey("participants.id"), index=True),
    Column("start", Time),
    Column("end", Time),
)
"""A null participant is someone who has been erased."""
attributions = Table(
    "attributions",
    metadata,
    _key("id"),
    _needed("site"),
    Column("device", Text),
    _needed("type"),
    _needed("recording"),
    _needed("recording_start", Time),
    _needed("first_sample", sa.BigInteger),
    _needed("start", Time),
    _needed("end", Time),
    _needed("ended", Boolean),
    Column("claimed", Text),
    Column("presumed", Text),
    Column("participant", Text, index=True),
    _needed("candidates", Names),
    _needed("basis"),
    _needed("status", index=True),
    Column("doubt", Text),
    _needed("clock_ahead_s", Float),
    _needed("revision", Integer),
    _needed("received_at", Time, index=True),
    Index("ix_attributions_recording", "device", "recording"),
)

users = Table(
    "users",
    metadata,
    _key("id"),
    _needed("role"),
    Column("site", Text),
    Column("study", Text),
    Column("participant", Text),
    Column("password", LargeBinary),
    _needed("generation"),
    Column("second_factor", LargeBinary),
    Column("issuer", Text),
    Column("subject", Text),
    Index("ix_users_issuer_subject", "issuer", "subject", unique=True),
)
broker_accounts = Table(
    "broker_accounts",
    metadata,
    _key("username"),
    _needed("password_sha256", LargeBinary),
    Column("site", Text),
    Column("study", Text),
)
audit = Table(
    "audit",
    metadata,
    _key("id"),
    _needed("time", Time),
    _needed("actor"),
    _needed("action"),
    _needed("subject", index=True),
    Column("site", Text),
    Column("study", Text),
    _needed("detail"),
    Column("sealed", LargeBinary),
    Index("ix_audit_site", "site", "id"),
)

recordings = Table(
    "recordings",
    metadata,
    _key("participant"),
    _key("key"),
    _needed("site"),
    _needed("attribution", index=True),
    _needed("start", Time),
    _needed("good_signal", Boolean),
    _needed("sealed", LargeBinary),
    Column("task", Text),
    Column("duration_s", Float),
    Index("ix_recordings_overview", "site", "start", "participant", "good_signal"),
)
"""The summary of each EEG recording."""
reports = Table(
    "reports",
    metadata,
    _key("id"),
    _needed("participant", index=True),
    _needed("attribution", index=True),
    _needed("time", Time),
    _needed("sealed", LargeBinary),
    Column("kind", Text),
)
"""`kind` stands for its instrument or else its type. Like a recording's `task` it is a digest of
the name, which a sender chose and which must not outlive an erasure in the database's files."""
assessments = Table(
    "assessments",
    metadata,
    _key("participant"),
    _key("day", Date),
    _needed("site"),
    _needed("sealed_outline", LargeBinary),
    _needed("sealed", LargeBinary),
    Index("ix_assessments_overview", "site", "day", "participant", "sealed_outline"),
)
"""The latest revision of each daily record. The overview reads only the index."""
alerts = Table(
    "alerts",
    metadata,
    _key("id"),
    _needed("site"),
    Column("participant", Text, index=True),
    Column("attribution", Text, index=True),
    _needed("sealed", LargeBinary),
    _needed("candidates", Names),
    Column("report", Text, index=True),
    _needed("status"),
    _needed("opened_at", Time),
    Column("notify_at", Time, index=True),
    _needed("times_notified", Integer),
    Index("ix_alerts_status", "status", "site"),
)
"""`report` tells a resend from a new answer. `notify_at` is when the next contact is to be told,
and is null unless the alert is `open`."""
contacts = Table(
    "contacts",
    metadata,
    _key("id"),
    _needed("site", Text, ForeignKey("sites.id"), index=True),
    _needed("position", Integer),
    _needed("name"),
    _needed("channel"),
    _needed("address"),
    _needed("digest", Boolean),
    Column("reached_at", Time),
    Column("error", Text),
    Column("claimed_until", Time),
    Column("paced_until", Time),
)
"""A webhook's `address` is a secret. One process at a time claims a contact, to send to it."""
notification_settings = Table(
    "notification_settings",
    metadata,
    _key("site", Text, ForeignKey("sites.id")),
    _needed("limit_minutes", Integer),
    Column("digest_hour", Integer),
    Column("digest_day", Date),
)
"""`digest_day` is the site's day of its latest digest."""
deliveries = Table(
    "deliveries",
    metadata,
    _key("id", Integer),
    _needed("site"),
    Column("contact", Text),
    _needed("contact_name"),
    _needed("kind"),
    Column("alert", Text, index=True),
    Column("alert_opened_at", Time),
    Column("text", Text),
    _needed("status", index=True),
    _needed("created_at", Time),
    _needed("due_at", Time),
    _needed("attempts", Integer),
    Column("delivered_at", Time),
    Column("error", Text),
)
"""What contacts are to be told, and were. It names no participant. `alert_opened_at` tells the
openings of a reopened alert apart. A null `contact` waits for the site to have one."""
refusals = Table(
    "refusals",
    metadata,
    _key("id"),
    _needed("site"),
    Column("device", Text, index=True),
    Column("recording", Text),
    Column("attribution", Text, index=True),
    _needed("candidates", Names),
    _needed("cause"),
    _needed("time", Time),
    Column("signal_time", Time),
    _needed("status"),
    _needed("sealed", LargeBinary),
    Index("ix_refusals_waiting", "status", "time", "id"),
    Index("ix_refusals_cause", "cause", "time"),
)
"""`cause` is the same for those that one service refused from one device for one reason."""

outbox = Table("outbox", metadata, _key("id", Integer), _needed("sealed", LargeBinary))
feed = Table(
    "feed",
    metadata,
    Column("position", sa.BigInteger, primary_key=True, autoincrement=False),
    _needed("writer"),
    _needed("subject", index=True, unique=True),
    _needed("event"),
    _needed("site"),
    _needed("owner", index=True),
    _needed("owners", Names),
    Column("day", Date),
    Column("sealed", LargeBinary),
)
"""What consumers are told. An entry with a `day` stands for the owner's row in `assessments`."""
feed_writers = Table(
    "feed_writers", metadata, _key("writer"), _needed("position", sa.BigInteger, index=True)
)
feed_sessions = Table(
    "feed_sessions",
    metadata,
    _key("username"),
    _key("client_id"),
    _needed("position", sa.BigInteger),
    _needed("subscriptions"),
)
jobs = Table(
    "jobs",
    metadata,
    _key("kind"),
    _key("subject"),
    _needed("status", index=True),
    _needed("due_at", Time),
    Column("outcome", Text),
    Column("error", Text),
)
exports = Table(
    "exports",
    metadata,
    _key("id"),
    _needed("actor", index=True),
    _needed("request"),
    _needed("status"),
    _needed("requested_at", Time),
    _needed("attempts", Integer),
    _needed("erasures", Integer),
    Column("expires_at", Time),
    Column("size_bytes", sa.BigInteger),
    Column("error", Text),
)
"""`erasures` counts the people in its scope who had been erased when it was made."""
locks = Table(
    "locks",
    metadata,
    _key("study", Text, ForeignKey("studies.id")),
    _needed("locked_at", Time),
    _needed("locked_by"),
    _needed("archive_closed", Boolean),
    Column("checksum", Text),
    Column("manifest", Text),
    Column("release", Text),
    Column("warning", Text),
    Column("verified_at", Time),
    Column("verdict", Text),
    Column("error", Text),
)
lock_digests = Table(
    "lock_digests",
    metadata,
    _key("participant", Text, ForeignKey("participants.id", ondelete="CASCADE")),
    _needed("study"),
    _needed("sealed", LargeBinary),
)
"""A digest of each person's rows in the locked export, to tell an erasure from any other change."""

table_rows = Table(
    "table_rows",
    metadata,
    _key("table"),
    _key("group"),
    _key("key"),
    _needed("owner", index=True),
    _needed("owners", Names),
    Column("expires_at", Time, index=True),
    _needed("sealed", LargeBinary),
)
"""The rows of every `Table`. `owner` is the one name in `owners`, or `*` if there are several."""
stage_states = Table(
    "stage_states",
    metadata,
    _key("stage"),
    _key("key"),
    _needed("partition", Integer),
    _needed("saved_at", Float),
    Column("wake_at", Float, index=True),
    _needed("owner", index=True),
    _needed("owners", Names),
    Column("expires_at", Time, index=True),
    _needed("sealed", LargeBinary),
)
"""Stage state that has not changed for a while. Owners are as in `table_rows`."""

SET_UP = (
    *(studies, protocols, sites, participants, consents, statuses, allocations, withdrawals),
    *(devices, assignments, users, locks),
)
SEVERAL = "*"


def owner_columns(owners: tuple[str, ...]) -> dict[str, Any]:
    return {"owner": SEVERAL if len(owners) > 1 else "".join(owners), "owners": owners}


def owned_by(table: Table, participant: str) -> sa.ColumnElement[bool]:
    """The rows that are, or may be, this participant's."""
    return table.c.owner.in_([participant, SEVERAL]) & naming(table.c.owners, participant)
