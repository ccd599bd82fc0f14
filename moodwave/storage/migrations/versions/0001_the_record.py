"""The trial's record."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "alerts",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("site", TEXT, nullable=False),
        sa.Column("participant", TEXT, nullable=False),
        sa.Column("attribution", TEXT, nullable=True),
        sa.Column("acknowledged", sa.Boolean(), nullable=False),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_alerts_attribution", "alerts", ["attribution"])
    op.create_index("ix_alerts_participant", "alerts", ["participant"])
    op.create_index("ix_alerts_site", "alerts", ["site"])
    op.create_table(
        "assessments",
        sa.Column("participant", TEXT, nullable=False),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("site", TEXT, nullable=False),
        sa.Column("sealed_outline", sa.LargeBinary(), nullable=False),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("participant", "day"),
    )
    op.create_index(
        "ix_assessments_overview", "assessments", ["site", "day", "participant", "sealed_outline"]
    )
    op.create_table(
        "attributions",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("site", TEXT, nullable=False),
        sa.Column("device", TEXT, nullable=True),
        sa.Column("type", TEXT, nullable=False),
        sa.Column("recording", TEXT, nullable=False),
        sa.Column("recording_start", TIME, nullable=False),
        sa.Column("first_sample", sa.BigInteger(), nullable=False),
        sa.Column("start", TIME, nullable=False),
        sa.Column("end", TIME, nullable=False),
        sa.Column("ended", sa.Boolean(), nullable=False),
        sa.Column("claimed", TEXT, nullable=True),
        sa.Column("presumed", TEXT, nullable=True),
        sa.Column("participant", TEXT, nullable=True),
        sa.Column("candidates", sa.Text(), nullable=False),
        sa.Column("basis", TEXT, nullable=False),
        sa.Column("status", TEXT, nullable=False),
        sa.Column("doubt", TEXT, nullable=True),
        sa.Column("clock_ahead_s", sa.Float(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("received_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_attributions_participant", "attributions", ["participant"])
    op.create_index("ix_attributions_received_at", "attributions", ["received_at"])
    op.create_index("ix_attributions_recording", "attributions", ["device", "recording"])
    op.create_index("ix_attributions_status", "attributions", ["status"])
    op.create_table(
        "audit",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("actor", TEXT, nullable=False),
        sa.Column("action", TEXT, nullable=False),
        sa.Column("subject", TEXT, nullable=False),
        sa.Column("site", TEXT, nullable=True),
        sa.Column("study", TEXT, nullable=True),
        sa.Column("detail", TEXT, nullable=False),
        sa.Column("sealed", sa.LargeBinary(), nullable=True),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_audit_site", "audit", ["site", "id"])
    op.create_table(
        "broker_accounts",
        sa.Column("username", TEXT, nullable=False),
        sa.Column("password_sha256", sa.LargeBinary(), nullable=False),
        sa.Column("site", TEXT, nullable=True),
        sa.Column("study", TEXT, nullable=True),
        sa.PrimaryKeyConstraint("username"),
    )
    op.create_table(
        "installation",
        sa.Column("name", TEXT, nullable=False),
        sa.Column("value", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "jobs",
        sa.Column("kind", TEXT, nullable=False),
        sa.Column("subject", TEXT, nullable=False),
        sa.Column("status", TEXT, nullable=False),
        sa.Column("due_at", TIME, nullable=False),
        sa.Column("outcome", TEXT, nullable=True),
        sa.Column("error", TEXT, nullable=True),
        sa.PrimaryKeyConstraint("kind", "subject"),
    )
    op.create_index("ix_jobs_status", "jobs", ["status"])
    op.create_table(
        "outbox",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "person_keys",
        sa.Column("participant", TEXT, nullable=False),
        sa.Column("key", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("participant"),
    )
    op.create_table(
        "recordings",
        sa.Column("participant", TEXT, nullable=False),
        sa.Column("key", TEXT, nullable=False),
        sa.Column("site", TEXT, nullable=False),
        sa.Column("attribution", TEXT, nullable=False),
        sa.Column("start", TIME, nullable=False),
        sa.Column("good_signal", sa.Boolean(), nullable=False),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("participant", "key"),
    )
    op.create_index("ix_recordings_attribution", "recordings", ["attribution"])
    op.create_index(
        "ix_recordings_overview", "recordings", ["site", "start", "participant", "good_signal"]
    )
    op.create_table(
        "refusals",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("site", TEXT, nullable=False),
        sa.Column("device", TEXT, nullable=True),
        sa.Column("recording", TEXT, nullable=True),
        sa.Column("attribution", TEXT, nullable=True),
        sa.Column("candidates", sa.Text(), nullable=False),
        sa.Column("cause", TEXT, nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("signal_time", TIME, nullable=True),
        sa.Column("status", TEXT, nullable=False),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_refusals_attribution", "refusals", ["attribution"])
    op.create_index("ix_refusals_cause", "refusals", ["cause", "time"])
    op.create_index("ix_refusals_device", "refusals", ["device"])
    op.create_index("ix_refusals_waiting", "refusals", ["status", "time", "id"])
    op.create_table(
        "reports",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("participant", TEXT, nullable=False),
        sa.Column("attribution", TEXT, nullable=False),
        sa.Column("time", TIME, nullable=False),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_reports_attribution", "reports", ["attribution"])
    op.create_index("ix_reports_participant", "reports", ["participant"])
    op.create_table(
        "revisions",
        sa.Column("name", TEXT, nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "stage_states",
        sa.Column("stage", TEXT, nullable=False),
        sa.Column("key", TEXT, nullable=False),
        sa.Column("partition", sa.Integer(), nullable=False),
        sa.Column("saved_at", sa.Float(), nullable=False),
        sa.Column("wake_at", sa.Float(), nullable=True),
        sa.Column("owner", TEXT, nullable=False),
        sa.Column("owners", sa.Text(), nullable=False),
        sa.Column("expires_at", TIME, nullable=True),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("stage", "key"),
    )
    op.create_index("ix_stage_states_expires_at", "stage_states", ["expires_at"])
    op.create_index("ix_stage_states_owner", "stage_states", ["owner"])
    op.create_index("ix_stage_states_wake_at", "stage_states", ["wake_at"])
    op.create_table(
        "studies",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("title", TEXT, nullable=False),
        sa.Column("identity_policy", TEXT, nullable=False),
        sa.Column("false_accept_rate", sa.Float(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "table_rows",
        sa.Column("table", TEXT, nullable=False),
        sa.Column("group", TEXT, nullable=False),
        sa.Column("key", TEXT, nullable=False),
        sa.Column("owner", TEXT, nullable=False),
        sa.Column("owners", sa.Text(), nullable=False),
        sa.Column("expires_at", TIME, nullable=True),
        sa.Column("sealed", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("table", "group", "key"),
    )
    op.create_index("ix_table_rows_expires_at", "table_rows", ["expires_at"])
    op.create_index("ix_table_rows_owner", "table_rows", ["owner"])
    op.create_table(
        "users",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("role", TEXT, nullable=False),
        sa.Column("site", TEXT, nullable=True),
        sa.Column("study", TEXT, nullable=True),
        sa.Column("participant", TEXT, nullable=True),
        sa.Column("password", sa.LargeBinary(), nullable=True),
        sa.Column("generation", TEXT, nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "withdrawals",
        sa.Column("participant", TEXT, nullable=False),
        sa.Column("site", TEXT, nullable=True),
        sa.Column("time", TIME, nullable=False),
        sa.Column("actor", TEXT, nullable=False),
        sa.Column("devices", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("participant"),
    )
    op.create_table(
        "sites",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("study", TEXT, nullable=False),
        sa.Column("title", TEXT, nullable=False),
        sa.Column("time_zone", TEXT, nullable=False),
        sa.Column("mains_hz", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(
            ["study"],
            ["studies.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_table(
        "devices",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("site", TEXT, nullable=False),
        sa.Column("model", TEXT, nullable=False),
        sa.ForeignKeyConstraint(
            ["site"],
            ["sites.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_devices_site", "devices", ["site"])
    op.create_table(
        "participants",
        sa.Column("id", TEXT, nullable=False),
        sa.Column("site", TEXT, nullable=False),
        sa.ForeignKeyConstraint(
            ["site"],
            ["sites.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_participants_site", "participants", ["site"])
    op.create_table(
        "assignments",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("device", TEXT, nullable=False),
        sa.Column("participant", TEXT, nullable=True),
        sa.Column("start", TIME, nullable=True),
        sa.Column("end", TIME, nullable=True),
        sa.ForeignKeyConstraint(
            ["device"],
            ["devices.id"],
        ),
        sa.ForeignKeyConstraint(
            ["participant"],
            ["participants.id"],
        ),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_assignments_device", "assignments", ["device"])
    op.create_index("ix_assignments_participant", "assignments", ["participant"])
    op.create_table(
        "clock_errors",
        sa.Column("device", TEXT, nullable=False),
        sa.Column("ahead_s", sa.Float(), nullable=False),
        sa.Column("reported_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(
            ["device"],
            ["devices.id"],
        ),
        sa.PrimaryKeyConstraint("device"),
    )
    op.create_table(
        "consents",
        sa.Column("participant", TEXT, nullable=False),
        sa.Column("version", TEXT, nullable=False),
        sa.Column("consented_at", TIME, nullable=False),
        sa.Column("recorded_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(["participant"], ["participants.id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("participant", "version"),
    )
    if op.get_bind().dialect.name == "postgresql":
        # The planner's statistics hold sample values, which would outlive an erasure.
        op.execute("ALTER TABLE person_keys ALTER COLUMN key SET STATISTICS 0")
        op.execute("ALTER TABLE consents ALTER COLUMN version SET STATISTICS 0")
        op.execute("ALTER TABLE users ALTER COLUMN password SET STATISTICS 0")
