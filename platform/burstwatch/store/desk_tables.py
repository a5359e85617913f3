"""The tables of what people do: handling alarms, planning works, and logging in."""

from sqlalchemy import Boolean, CheckConstraint, Column, Double, ForeignKey, Index, Integer, Text, false, func
from sqlalchemy.dialects.postgresql import ARRAY

from burstwatch.store.columns import Instant, identity, optional, part_of, required, table

# How an alarm stands with people. Its verdict is in `alarm`, since the detectors learn from that.
handling = table(
    "handling",
    part_of("alarm", primary_key=True),
    optional(Text, "assignee"),
    optional(Instant, "taken_at", "snoozed_until"),
    required(Boolean, "snoozed_as_major", server_default=false()),
    optional(Text, "cause", "pipe", "place"),
    optional(Double, "x", "y"),
    optional(Instant, "found_at", "repaired_at"),
    optional(Text, "named_pipe"),  # by the product, when the true one was recorded
    optional(Double, "error_m"),
    optional(Instant, "repair_seen_at"),  # the time of the last repair whose failure somebody has acted on
    required(Boolean, "found_at_is_assumed", server_default=false()),  # nobody gave it, so it yields to other times
)

# A trigger refuses to change or delete a row, except with its site.
alarm_event = table(
    "alarm_event",
    identity(),
    part_of("site"),
    required(Integer, "alarm_id", index=True),  # no foreign key: it outlives an alarm that a replay deletes
    required(Instant, "time", server_default=func.clock_timestamp()),
    required(Text, "who", "what"),
    optional(Text, "detail", "note"),
)

works = table(
    "works",
    identity(),
    part_of("site"),
    Column("district_id", ForeignKey("district.id", ondelete="CASCADE")),  # null for the whole site
    required(Instant, "starts_at", "ends_at"),  # of the first period
    optional(Text, "every"),
    optional(Instant, "until"),
    optional(Double, "flow_lps"),
    optional(Text, "text", "who"),  # `who` is null if only files hold it
    required(ARRAY(Integer), "load_ids", server_default="{}"),
    Index("works_of_district", "site_id", "district_id"),
)

works_period = table(
    "works_period",
    part_of("works", primary_key=True),
    Column("until", Instant, primary_key=True),
    required(Instant, "since"),
)

desk_user = table(
    "desk_user",
    identity(),
    required(Text, "name", unique=True),
    required(Text, "role", "password_hash"),
    CheckConstraint("role in ('reader', 'editor')", name="desk_user_role"),
)
