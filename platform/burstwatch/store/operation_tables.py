"""The tables of unattended running: work that is owed, kept where no crash can lose it."""

from sqlalchemy import Column, Index, Integer, PrimaryKeyConstraint, Table, Text, UniqueConstraint, func, text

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
    _required("status", Text),  # waiting, delivered, failed, discarded, or replayed for one that is never to be sent
    _required("queued_at", Instant, server_default=func.clock_timestamp()),
    _required("attempts", Integer, server_default="0"),
    Column("delivered_at", Instant),
    Column("error", Text),
    UniqueConstraint("alarm_id", "dispatched_at"),
    Index("notification_of_alarm", "alarm_id", unique=True, postgresql_where=text("dispatched_at is null")),
    Index("notification_waiting", "id", postgresql_where=text("status = 'waiting'")),
)

delivery = Table(
    "delivery",
    metadata,
    _part_of("notification"),
    _required("digest", Text),  # tells the recipient from others, and gives away no password
    _required("recipient", Text),
    _required("status", Text),  # waiting, delivered, failed or discarded
    _required("attempts", Integer, server_default="0"),
    _required("due_at", Instant, server_default=func.now()),
    Column("delivered_at", Instant),
    Column("error", Text),
    PrimaryKeyConstraint("notification_id", "digest"),
)
