"""The tracker's state, its leaks and its findings."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "track",
        _part_of("site"),
        sa.Column("reviewed_at", sa.DateTime(True), nullable=False),
        sa.Column("tracked_until", sa.DateTime(True), nullable=False),
        _part_of("network"),
        sa.Column("state", postgresql.JSONB(), nullable=False),
        sa.Column("arrays", sa.LargeBinary(), nullable=False),
        _run_id(),
        sa.PrimaryKeyConstraint("site_id", "reviewed_at"),
        schema="store",
    )
    op.create_table(
        "leak",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        _part_of("site"),
        sa.Column("number", sa.Integer(), nullable=False),
        _part_of("alarm"),
        sa.Column("district_id", sa.Integer(), sa.ForeignKey("store.district.id", ondelete="SET NULL")),
        *(sa.Column(name, sa.DateTime(True), nullable=False) for name in ("raised_at", "reviewed_at", "onset_at")),
        *(sa.Column(name, sa.DateTime(True)) for name in ("stopped_at", "ended_at")),
        sa.Column("merged_into", sa.Integer()),
        sa.Column("sudden", sa.Boolean(), nullable=False),
        sa.Column("pipe", sa.Text(), nullable=False),
        sa.Column("x", sa.Double()),
        sa.Column("y", sa.Double()),
        *_numbers("probability", "flow_lps", "margin_lps", "growth_lps_a_day", "evidence"),
        _run_id(),
        sa.UniqueConstraint("alarm_id"),
        schema="store",
    )
    op.create_index("ix_store_leak_site_id", "leak", ["site_id"], schema="store")
    op.create_table(
        "leak_day",
        _part_of("leak"),
        sa.Column("day", sa.Date(), nullable=False),
        sa.Column("hours", sa.Integer(), nullable=False),
        *_numbers("flow_lps", "margin_lps"),
        sa.PrimaryKeyConstraint("leak_id", "day"),
        schema="store",
    )
    op.create_table("echo", _part_of("alarm"), _part_of("leak"), sa.PrimaryKeyConstraint("alarm_id"), schema="store")
    op.create_index("ix_store_echo_leak_id", "echo", ["leak_id"], schema="store")
    op.create_table(
        "finding",
        _part_of("site"),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("kind", "element")),
        sa.Column("value", sa.Double()),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("unit", "text")),
        sa.PrimaryKeyConstraint("site_id", "kind", "element"),
        schema="store",
    )


def _numbers(*names: str) -> list[sa.Column[float]]:
    return [sa.Column(name, sa.Double(), nullable=False) for name in names]


def _part_of(table: str) -> sa.Column[int]:
    return sa.Column(
        f"{table}_id", sa.Integer(), sa.ForeignKey(f"store.{table}.id", ondelete="CASCADE"), nullable=False
    )


def _run_id() -> sa.Column[int]:
    return sa.Column("run_id", sa.Integer(), sa.ForeignKey("store.job_run.id"), nullable=False)
