"""An alert's life, who is told of it, crisis lines, and the consumers' feed."""

import secrets
from collections.abc import Iterator
from datetime import UTC, datetime
from hashlib import sha256
from typing import Any

import sqlalchemy as sa
from alembic import op
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from msgspec import msgpack

from moodwave.events import derive_id

revision = "0002"
down_revision = "0001"

TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    _alerts()
    _notifications()
    _crisis_lines()
    _feed()


def _alerts() -> None:
    needed: list[sa.Column[Any]] = [
        sa.Column("candidates", sa.Text()),
        sa.Column("status", TEXT),
        sa.Column("opened_at", TIME),
        sa.Column("times_notified", sa.Integer()),
    ]
    added: list[sa.Column[Any]] = [*needed, sa.Column("report", TEXT), sa.Column("notify_at", TIME)]
    for column in added:
        op.add_column("alerts", column)
    acknowledged, now = sa.column("acknowledged", sa.Boolean()), datetime.now(UTC)
    alerts = sa.table("alerts", acknowledged, *(sa.column(new.name, new.type) for new in added))
    op.execute(
        alerts.update().values(candidates="", status="closed", opened_at=now, times_notified=0)
    )
    op.execute(alerts.update().where(~acknowledged).values(status="open", notify_at=now))
    op.drop_index("ix_alerts_site", "alerts")
    with op.batch_alter_table("alerts") as table:
        table.drop_column("acknowledged")
        table.alter_column("participant", nullable=True, type_=TEXT)
        for column in needed:
            table.alter_column(column.name, nullable=False)
    op.create_index("ix_alerts_report", "alerts", ["report"])
    op.create_index("ix_alerts_notify_at", "alerts", ["notify_at"])
    op.create_index("ix_alerts_status", "alerts", ["status", "site"])
    op.create_index("ix_audit_subject", "audit", ["subject"])


def _notifications() -> None:
    op.create_table(
        "contacts",
        sa.Column("id", TEXT, primary_key=True),
        sa.Column("site", TEXT, sa.ForeignKey("sites.id"), nullable=False, index=True),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("name", TEXT, nullable=False),
        sa.Column("channel", TEXT, nullable=False),
        sa.Column("address", TEXT, nullable=False),
        sa.Column("digest", sa.Boolean(), nullable=False),
        sa.Column("reached_at", TIME),
        sa.Column("error", TEXT),
        sa.Column("claimed_until", TIME),
        sa.Column("paced_until", TIME),
    )
    op.create_table(
        "notification_settings",
        sa.Column("site", TEXT, sa.ForeignKey("sites.id"), primary_key=True),
        sa.Column("limit_minutes", sa.Integer(), nullable=False),
        sa.Column("digest_hour", sa.Integer()),
        sa.Column("digest_day", sa.Date()),
    )
    op.create_table(
        "deliveries",
        sa.Column("id", sa.Integer(), primary_key=True),
        sa.Column("site", TEXT, nullable=False),
        sa.Column("contact", TEXT),
        sa.Column("contact_name", TEXT, nullable=False),
        sa.Column("kind", TEXT, nullable=False),
        sa.Column("alert", TEXT, index=True),
        sa.Column("alert_opened_at", TIME),
        sa.Column("text", TEXT),
        sa.Column("status", TEXT, nullable=False, index=True),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("due_at", TIME, nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("delivered_at", TIME),
        sa.Column("error", TEXT),
    )


def _crisis_lines() -> None:
    op.create_table(
        "crisis_lines",
        sa.Column("site", TEXT, sa.ForeignKey("sites.id"), primary_key=True),
        sa.Column("position", sa.Integer(), primary_key=True),
        sa.Column("name", TEXT, nullable=False),
        sa.Column("phone", TEXT, nullable=False),
    )


def _feed() -> None:
    def needed(name: str, kind: Any = TEXT, **options: Any) -> sa.Column[Any]:
        return sa.Column(name, kind, nullable=False, **options)

    feed = op.create_table(
        "feed",
        needed("position", sa.BigInteger(), primary_key=True, autoincrement=False),
        *map(needed, ("writer", "subject", "event", "site", "owner")),
        needed("owners", sa.Text()),
        sa.Column("day", sa.Date()),
        sa.Column("sealed", sa.LargeBinary()),
    )
    op.create_index("ix_feed_subject", "feed", ["subject"], unique=True)
    op.create_index("ix_feed_owner", "feed", ["owner"])
    writers = op.create_table(
        "feed_writers", needed("writer", primary_key=True), needed("position", sa.BigInteger())
    )
    op.create_index("ix_feed_writers_position", "feed_writers", ["position"])
    sessions = op.create_table(
        "feed_sessions",
        needed("username", primary_key=True),
        needed("client_id", primary_key=True),
        needed("position", sa.BigInteger()),
        needed("subscriptions"),
    )
    if rows := list(_entries_so_far()):
        writer, last = secrets.token_hex(6), {"position": len(rows)}
        op.bulk_insert(
            feed, [row | {"position": n, "writer": writer} for n, row in enumerate(rows, 1)]
        )
        op.bulk_insert(writers, [last | {"writer": writer}])
        sent = {"username": "_gateway", "client_id": "", "subscriptions": "{}"}
        op.bulk_insert(sessions, [last | sent])


def _entries_so_far() -> Iterator[dict[str, Any]]:
    """Days, alerts without what staff wrote on them, and withdrawals."""

    def rows(query: str, **types: Any) -> Any:
        return op.get_bind().execute(sa.text(query).columns(**types))

    def entry(subject: str, site: str, owner: str, **more: Any) -> dict[str, Any]:
        names = {"subject": subject, "event": subject, "site": site, "owner": owner}
        return names | {"owners": owner and f",{owner},", "day": None, "sealed": None} | more

    staying = "participant NOT IN (SELECT participant FROM withdrawals)"
    days = f"SELECT participant, day, site FROM assessments WHERE {staying} ORDER BY day"
    for who, day, site in rows(days, day=sa.Date()):
        yield entry(f"{who}/{day}", site, who, day=day)
    alerts = "SELECT id, site, participant, sealed, key FROM alerts JOIN person_keys"
    for alert, site, who, sealed, key in rows(f"{alerts} USING (participant) WHERE {staying}"):
        header, _, body = bytes(sealed).partition(b"\n")
        cipher, nonce = AESGCM(sha256(key).digest()), secrets.token_bytes(12)
        event = msgpack.decode(cipher.decrypt(body[:12], body[12:], None))["alert"]
        body = cipher.encrypt(nonce, msgpack.encode(event), None)
        yield entry(alert, site, who, sealed=header + b"\n" + nonce + body)
    for who, site, time in rows("SELECT participant, site, time FROM withdrawals", time=TIME):
        tag, site = "correction.withdrawal", site or ""
        event = {"type": tag, "id": derive_id(tag, who), "site": site, "participant": who}
        event["time"] = time if time.tzinfo else time.replace(tzinfo=UTC)
        yield entry(event["id"], site, "", sealed=b"\x01\n" + msgpack.encode(event))
