"""A user's second factor, and their account at an institution."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

TEXT = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.add_column("users", sa.Column("second_factor", sa.LargeBinary()))
    op.add_column("users", sa.Column("issuer", TEXT))
    op.add_column("users", sa.Column("subject", TEXT))
    op.create_index("ix_users_issuer_subject", "users", ["issuer", "subject"], unique=True)
