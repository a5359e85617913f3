"""The tables of pressure waves: loggers' high-rate traces, and what was made of each front in them."""

from sqlalchemy import REAL, BigInteger, Boolean, CheckConstraint, Column, Double, ForeignKey, Text, false
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from burstwatch.store.columns import Instant, identity, optional, part_of, required, run_id, table

trace = table(
    "trace",
    identity(),
    part_of("sensor", index=True),
    required(Text, "kind"),  # as loaded, whatever the sensor's later is
    required(Instant, "started_at", "ended_at"),
    required(ARRAY(BigInteger), "offsets_us"),
    required(ARRAY(REAL), "values_m"),
    required(Boolean, "examined", server_default=false()),
    required(Boolean, "replaced", server_default=false()),  # by a later load's; kept in case that is undone
    run_id(),
)

wave = table(
    "wave",
    identity(),
    part_of("site", index=True),
    required(Instant, "time", "located_at"),
    required(Text, "cause"),
    required(Text, "link"),  # the likeliest pipe, or the pump or valve
    required(Double, "flow_lps", "explained", "speed_factor"),
    optional(Text, "doubt"),
    required(JSONB, "pipes"),  # kept, so that an alarm that a replay raises anew gets them with no new simulation
    Column("search", JSONB(none_as_null=True)),  # where a crew would look
    Column("alarm_id", ForeignKey("alarm.id", ondelete="SET NULL"), index=True),  # that it raised or joined
    # This is always null. The views of older releases need it during an upgrade.
    Column("flow_alarm_id", ForeignKey("alarm.id", ondelete="SET NULL"), index=True),
    part_of("network"),
    run_id(),
    CheckConstraint("cause in ('burst', 'operation', 'other')", name="wave_cause"),
)
