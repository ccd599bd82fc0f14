"""An alert's life, who is told of it, crisis lines, and the consumers' feed."""

from datetime import UTC, datetime

import sqlalchemy as sa
from alembic import op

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
    needed = [
        sa.Column("candidates", sa.Text()),
        sa.Column("status", TEXT),
        sa.Column("opened_at", TIME),
        sa.Column("times_notified", sa.Integer()),
    ]
    added = [*needed, sa.Column("report", TEXT), sa.Column("notify_at", TIME)]
    for column in added:
        op.add_column("alerts", column)
    acknowledged, now = sa.column("acknowledged", sa.Boolean()), datetime.now(UTC)
    alerts = sa.table("alerts", acknowledged, *(sa.column(new.name, new.type) for new in added))
    op.execute(
        alerts.update().values(candidates="", status="taken", opened_at=now, times_notified=0)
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
    pass


def _crisis_lines() -> None:
    op.create_table(
        "crisis_lines",
        sa.Column("site", TEXT, sa.ForeignKey("sites.id"), primary_key=True),
        sa.Column("position", sa.Integer(), primary_key=True),
        sa.Column("name", TEXT, nullable=False),
        sa.Column("phone", TEXT, nullable=False),
    )


# --


def _feed() -> None:
    pass
