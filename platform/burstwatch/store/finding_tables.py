"""The tables of what the methods found, and of what the reducer made of it."""

from sqlalchemy import Boolean, Column, Double, ForeignKey, Text
from sqlalchemy.dialects.postgresql import ARRAY

from burstwatch.store.columns import Instant, optional, part_of, required, table

alarm_finding = table(
    "alarm_finding",
    part_of("alarm", primary_key=True),
    Column("time", Instant, primary_key=True),
    Column("method", Text, primary_key=True),
    Column("kind", Text, primary_key=True),
    required(Text, "text"),
    optional(Double, "flow_lps", "probability"),
    Column("district_id", ForeignKey("district.id", ondelete="SET NULL")),
    optional(Text, "pipe"),
)

# An alarm has a row here if its own is not the whole account of it. The columns are those of `alarms.advice.Account`.
account = table(
    "account",
    part_of("alarm", primary_key=True),
    Column("district_id", ForeignKey("district.id", ondelete="SET NULL")),
    required(Instant, "raised_at", "onset_at"),
    optional(Instant, "stopped_at", "ended_at", "send_at"),
    required(Double, "flow_lps", "margin_lps"),
    required(ARRAY(Text), "methods"),
    required(Text, "likely_cause", "advice"),
    required(Boolean, "at_least", "is_merged", "by_pressures"),
)
