"""Corrections that wait to be scored, and the outbox."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("district", sa.Column("replayed_until", sa.DateTime(True)), schema="store")
    op.create_index("job_run_latest", "job_run", ["job", "site", "id"], schema="store")
    op.create_table(
        "correction",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        sa.Column("district_id", sa.Integer(), _cascade("district"), nullable=False, index=True),
        sa.Column("since", sa.DateTime(True), nullable=False),
        sa.Column("until", sa.DateTime(True), nullable=False),
        schema="store",
    )
    op.create_table(
        "notification",
        sa.Column("id", sa.Integer(), sa.Identity(), primary_key=True),
        sa.Column("site_id", sa.Integer(), _cascade("site"), nullable=False),
        sa.Column("alarm_id", sa.Integer(), nullable=False),
        sa.Column("dispatched_at", sa.DateTime(True)),
        sa.Column("title", sa.Text(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("queued_at", sa.DateTime(True), nullable=False, server_default=sa.func.clock_timestamp()),
        sa.Column("due_at", sa.DateTime(True), nullable=False, server_default=sa.func.clock_timestamp()),
        sa.Column("attempts", sa.Integer(), nullable=False, server_default="0"),
        sa.Column("reached", postgresql.ARRAY(sa.Text()), nullable=False, server_default="{}"),
        sa.Column("delivered_at", sa.DateTime(True)),
        sa.Column("error", sa.Text()),
        sa.UniqueConstraint("alarm_id", "dispatched_at"),
        sa.Index("notification_of_alarm", "alarm_id", unique=True, postgresql_where=sa.text("dispatched_at is null")),
        sa.Index("notification_waiting", "due_at", postgresql_where=sa.text("status = 'waiting'")),
        schema="store",
    )


def _cascade(table: str) -> sa.ForeignKey:
    return sa.ForeignKey(f"store.{table}.id", ondelete="CASCADE")
