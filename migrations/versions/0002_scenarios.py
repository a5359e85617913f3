"""Scenarios, their truth, and the nightly trial of the detectors."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "scenario",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        sa.Column("site_id", sa.Integer(), _cascade("site"), nullable=False, unique=True),
        sa.Column("tested_site_id", sa.Integer(), sa.ForeignKey("store.site.id", ondelete="SET NULL")),
        sa.Column("seed", sa.BigInteger(), nullable=False),
        sa.Column("parameters", postgresql.JSONB(), nullable=False),
        sa.Column("run_id", sa.Integer(), sa.ForeignKey("store.job_run.id"), nullable=False),
        schema="store",
    )
    op.create_table(
        "scenario_burst",
        sa.Column("scenario_id", sa.Integer(), _cascade("scenario"), primary_key=True),
        sa.Column("burst", sa.Integer(), primary_key=True),
        sa.Column("started_at", sa.DateTime(True), nullable=False),
        sa.Column("ended_at", sa.DateTime(True)),
        sa.Column("district", sa.Text()),
        sa.Column("pipe", sa.Text(), nullable=False),
        sa.Column("node", sa.Text(), nullable=False),
        sa.Column("x", sa.Double()),
        sa.Column("y", sa.Double()),
        sa.Column("flow_lps", sa.Double()),
        sa.Column("lost_m3", sa.Double(), nullable=False),
        sa.Column("grow_days", sa.Double(), nullable=False),
        sa.Column("crack", sa.Text(), nullable=False),
        sa.Column("crack_mm", sa.Double(), nullable=False),
        sa.Column("area_mm2", sa.Double(), nullable=False),
        sa.Column("slope_mm2_per_m", sa.Double(), nullable=False),
        schema="store",
    )
    op.create_table(
        "scenario_decoy",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        sa.Column("scenario_id", sa.Integer(), _cascade("scenario"), nullable=False, index=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("started_at", sa.DateTime(True), nullable=False),
        sa.Column("ended_at", sa.DateTime(True)),
        sa.Column("district", sa.Text()),
        sa.Column("node", sa.Text()),
        sa.Column("flow_lps", sa.Double()),
        sa.Column("sensor", sa.Text()),
        schema="store",
    )
    op.create_table(
        "trial",
        sa.Column("district_id", sa.Integer(), _cascade("district"), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("method", sa.Text(), primary_key=True),
        sa.Column("bursts", sa.Integer(), nullable=False),
        sa.Column("caught", sa.Integer(), nullable=False),
        sa.Column("smallest_lps", sa.Double()),
        sa.Column("median_delay_h", sa.Double()),
        sa.Column("false_per_month", sa.Double(), nullable=False),
        sa.Column("scenario_id", sa.Integer(), sa.ForeignKey("store.scenario.id", ondelete="SET NULL"), index=True),
        sa.Column("run_id", sa.Integer(), sa.ForeignKey("store.job_run.id"), nullable=False),
        schema="store",
    )


def _cascade(table: str) -> sa.ForeignKey:
    return sa.ForeignKey(f"store.{table}.id", ondelete="CASCADE")
