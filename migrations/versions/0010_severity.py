"""Alarms that are raised within the hour, and their severity."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("alarm", sa.Column("early_min", sa.Integer(), nullable=False, server_default="0"), schema="store")
    op.add_column("alarm", sa.Column("mean_lps", sa.Double()), schema="store")
    op.add_column("notification", sa.Column("severity", sa.Text()), schema="store")
