"""Districts' states, alarms that are bounds or were withdrawn, and notifications that are of no alarm."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"

Instant = sa.DateTime(True)


def upgrade() -> None:
    op.create_table(
        "coverage",
        sa.Column("district_id", sa.Integer(), sa.ForeignKey("store.district.id", ondelete="CASCADE"), nullable=False),
        sa.Column("since", Instant, nullable=False),
        sa.Column("cause", sa.Text()),
        sa.Column("blind_since", Instant),
        sa.Column("limit_lps", sa.Double()),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("district_id", "since"),
        schema="store",
    )
    added: dict[str, list[sa.Column[Any]]] = {
        "balance": [sa.Column("full_scale", sa.SmallInteger(), nullable=False, server_default="0")],
        "site": [sa.Column("corrected_from", Instant)],
        "district": [
            *(sa.Column(name, Instant) for name in ("checked_until", "checked_balance")),
            sa.Column("checked_run_id", sa.Integer()),
            *(sa.Column(name, sa.Text()) for name in ("trouble", "told")),
        ],
        "alarm": [
            *(sa.Column(name, Instant) for name in ("earliest_at", "first_raised_at")),
            sa.Column("at_least", sa.Boolean(), nullable=False, server_default=sa.false()),
            sa.Column("retraction", sa.Text()),
            sa.Column("part_of", sa.Integer(), sa.ForeignKey("store.alarm.id", ondelete="SET NULL")),
        ],
        "leak": [sa.Column("measures", sa.Boolean(), nullable=False, server_default=sa.true())],
        "notification": [
            sa.Column("kind", sa.Text(), nullable=False, server_default="alarm"),
            sa.Column("key", sa.Text(), unique=True),
        ],
    }
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, column, schema="store")
    op.create_index("ix_store_alarm_part_of", "alarm", ["part_of"], schema="store")
    op.execute("update store.notification set kind = 'dispatch' where dispatched_at is not null")
    op.execute("alter table store.notification alter alarm_id drop not null, alter site_id drop not null")
    op.drop_index("notification_of_alarm", "notification", schema="store")
    of_alarm = sa.text("kind = 'alarm'")
    op.create_index(
        "notification_of_alarm", "notification", ["alarm_id"], schema="store", unique=True, postgresql_where=of_alarm
    )
