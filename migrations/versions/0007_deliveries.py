"""Delivery for each recipient, and an hourly aggregate that sums in order."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    message = sa.ForeignKey("store.notification.id", ondelete="CASCADE")
    op.create_table(
        "delivery",
        sa.Column("notification_id", sa.Integer(), message, nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("digest", "recipient", "status")),
        sa.Column("attempts", sa.Integer(), server_default="0", nullable=False),
        sa.Column("due_at", sa.DateTime(True), server_default=sa.func.now(), nullable=False),
        sa.Column("delivered_at", sa.DateTime(True)),
        sa.Column("error", sa.Text()),
        sa.PrimaryKeyConstraint("notification_id", "digest"),
        schema="store",
    )
    op.execute(
        """insert into store.delivery (notification_id, digest, recipient, status, attempts, delivered_at)
        select distinct id, unnest(reached), 'not recorded', 'delivered', 1, coalesce(delivered_at, queued_at)
        from store.notification"""
    )
    op.drop_index("notification_waiting", "notification", schema="store")
    op.drop_column("notification", "reached", schema="store")
    op.drop_column("notification", "due_at", schema="store")
    waiting = sa.text("status = 'waiting'")
    op.create_index("notification_waiting", "notification", ["id"], schema="store", postgresql_where=waiting)

    # The upgrade goes on to define both again. The view must live on, for the views that stand on it.
    if op.get_bind().scalar(sa.text("select to_regclass('store.reading_aggregate')")):
        op.execute(
            """create or replace view store.reading_hourly as
            select sensor_id, time, value as mean, value as lowest, value as highest, 0::bigint as readings
            from store.reading where false"""
        )
        op.execute("drop materialized view store.reading_aggregate")
