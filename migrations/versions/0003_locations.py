"""The locators' models, their answers, and dispatches."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "location_model",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        _part_of("network"),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("conditions", postgresql.JSONB(), nullable=False),
        sa.Column("arrays", sa.LargeBinary(), nullable=False),
        _run_id(),
        sa.UniqueConstraint("network_id", "kind", "digest"),
        schema="store",
    )
    op.create_table(
        "location",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        _part_of("alarm"),
        sa.Column("alarm_run_id", sa.Integer(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("located_at", sa.DateTime(True), nullable=False),
        sa.Column("doubt", sa.Text()),
        _part_of("network"),
        sa.Column("model_ids", postgresql.ARRAY(sa.Integer()), nullable=False),
        _run_id(),
        sa.UniqueConstraint("alarm_id", "method", "located_at"),
        schema="store",
    )
    op.create_table(
        "located_pipe",
        _part_of("location"),
        sa.Column("rank", sa.Integer(), nullable=False),
        sa.Column("pipe", sa.Text(), nullable=False),
        sa.Column("x", sa.Double()),
        sa.Column("y", sa.Double()),
        sa.Column("flow_lps", sa.Double(), nullable=False),
        sa.Column("probability", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("location_id", "rank"),
        schema="store",
    )
    op.create_table(
        "dispatch",
        sa.Column("alarm_id", sa.Integer(), primary_key=True),
        sa.Column("time", sa.DateTime(True), primary_key=True),
        _part_of("site"),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("pipe", sa.Text(), nullable=False),
        sa.Column("x", sa.Double()),
        sa.Column("y", sa.Double()),
        sa.Column("radius_m", sa.Double(), nullable=False),
        sa.Column("probability", sa.Double(), nullable=False),
        sa.Column("flow_lps", sa.Double(), nullable=False),
        _part_of("network"),
        sa.Column("model_ids", postgresql.ARRAY(sa.Integer()), nullable=False),
        _run_id(),
        schema="store",
    )


def _part_of(table: str) -> sa.Column[int]:
    return sa.Column(
        f"{table}_id", sa.Integer(), sa.ForeignKey(f"store.{table}.id", ondelete="CASCADE"), nullable=False
    )


def _run_id() -> sa.Column[int]:
    return sa.Column("run_id", sa.Integer(), sa.ForeignKey("store.job_run.id"), nullable=False)
