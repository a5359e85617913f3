"""The tables of unattended running: work that is owed, kept where no crash can lose it."""

from sqlalchemy import Column, Index, Integer, Table, Text, UniqueConstraint, func, text
from sqlalchemy.dialects.postgresql import ARRAY

from burstwatch.store.tables import Instant, _id, _part_of, _required, metadata

# Hours whose balance has changed since they could first have been scored.
correction = Table(
    "correction",
    metadata,
    _id(),
    _part_of("district", index=True),
    _required("since", Instant),
    _required("until", Instant),
)

notification = Table(
    "notification",
    metadata,
    _id(),
    _part_of("site"),
    _required("alarm_id", Integer),  # no foreign key: what was sent outlives an alarm that a replay deletes
    Column("dispatched_at", Instant),  # null for the alarm's own message
    _required("title", Text),
    _required("body", Text),
    _required("status", Text),  # waiting, delivered, discarded, or replayed for one that is never to be sent
    _required("queued_at", Instant, server_default=func.clock_timestamp()),
    _required("due_at", Instant, server_default=func.clock_timestamp()),
    _required("attempts", Integer, server_default="0"),
    _required("reached", ARRAY(Text), server_default="{}"),  # digests of the addresses that have it
    Column("delivered_at", Instant),
    Column("error", Text),
    UniqueConstraint("alarm_id", "dispatched_at"),
    Index("notification_of_alarm", "alarm_id", unique=True, postgresql_where=text("dispatched_at is null")),
    Index("notification_waiting", "due_at", postgresql_where=text("status = 'waiting'")),
)
