"""A GIS's features, loggers' moves, and databases to pull readings from."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

revision = "0019"
down_revision = "0018"


def _owner(table: str) -> sa.ForeignKey:
    return sa.ForeignKey(f"store.{table}.id", ondelete="CASCADE")


def upgrade() -> None:
    op.create_table(
        "feature",
        sa.Column("network_id", sa.Integer(), _owner("network"), primary_key=True),
        sa.Column("number", sa.Integer(), primary_key=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("link", sa.Text()),
        sa.Column("x", sa.Double(), nullable=False),
        sa.Column("y", sa.Double(), nullable=False),
        sa.Column("status", sa.Text()),
        sa.Column("area", sa.Text()),
        schema="store",
    )
    op.create_table(
        "move",
        sa.Column("sensor_id", sa.Integer(), _owner("sensor"), primary_key=True),
        sa.Column("logger_id", sa.Integer(), _owner("sensor"), nullable=False, index=True),
        sa.Column("since", sa.DateTime(True), nullable=False),
        schema="store",
    )
    op.create_table(
        "source",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        sa.Column("site_id", sa.Integer(), _owner("site"), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("settings", JSONB(), nullable=False),
        sa.Column("pulled_until", sa.DateTime(True)),
        sa.Column("sensor_ids", ARRAY(sa.Integer()), nullable=False, server_default="{}"),
        sa.Column("tried_at", sa.DateTime(True)),
        sa.Column("succeeded_at", sa.DateTime(True)),
        sa.Column("error", sa.Text()),
        sa.UniqueConstraint("site_id", "name"),
        schema="store",
    )
    op.create_table(
        "pull",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        sa.Column("source_id", sa.Integer(), _owner("source"), nullable=False, index=True),
        sa.Column("load_id", sa.Integer(), sa.ForeignKey("store.load.id", ondelete="SET NULL"), index=True),
        sa.Column("first_at", sa.DateTime(True), nullable=False),
        schema="store",
    )
