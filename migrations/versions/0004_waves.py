"""High-rate pressure traces, and the waves found in them."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "trace",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        sa.Column("sensor_id", sa.Integer(), _key("sensor", "CASCADE"), nullable=False, index=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("started_at", sa.DateTime(True), nullable=False),
        sa.Column("ended_at", sa.DateTime(True), nullable=False),
        sa.Column("offsets_us", postgresql.ARRAY(sa.BigInteger()), nullable=False),
        sa.Column("values_m", postgresql.ARRAY(sa.REAL()), nullable=False),
        sa.Column("examined", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.Column("run_id", sa.Integer(), _key("job_run"), nullable=False),
        schema="store",
    )
    op.create_table(
        "wave",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        sa.Column("site_id", sa.Integer(), _key("site", "CASCADE"), nullable=False, index=True),
        sa.Column("time", sa.DateTime(True), nullable=False),
        sa.Column("located_at", sa.DateTime(True), nullable=False),
        sa.Column("cause", sa.Text(), nullable=False),
        sa.Column("link", sa.Text(), nullable=False),
        sa.Column("flow_lps", sa.Double(), nullable=False),
        sa.Column("explained", sa.Double(), nullable=False),
        sa.Column("speed_factor", sa.Double(), nullable=False),
        sa.Column("doubt", sa.Text()),
        sa.Column("pipes", postgresql.JSONB(), nullable=False),
        sa.Column("search", postgresql.JSONB()),
        sa.Column("alarm_id", sa.Integer(), _key("alarm", "SET NULL"), index=True),
        sa.Column("flow_alarm_id", sa.Integer(), _key("alarm", "SET NULL"), index=True),
        sa.Column("network_id", sa.Integer(), _key("network", "CASCADE"), nullable=False),
        sa.Column("run_id", sa.Integer(), _key("job_run"), nullable=False),
        sa.CheckConstraint("cause in ('burst', 'operation', 'other')", name="wave_cause"),
        schema="store",
    )


def _key(table: str, on_delete: str | None = None) -> sa.ForeignKey:
    return sa.ForeignKey(f"store.{table}.id", ondelete=on_delete)
