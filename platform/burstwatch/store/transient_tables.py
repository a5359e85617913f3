"""The tables of pressure waves: loggers' high-rate traces, and what was made of each front in them."""

from sqlalchemy import REAL, BigInteger, Boolean, CheckConstraint, Column, Double, ForeignKey, Table, Text, false
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from burstwatch.store.tables import Instant, _id, _part_of, _required, _run_id, metadata

trace = Table(
    "trace",
    metadata,
    _id(),
    _part_of("sensor", index=True),
    _required("kind", Text),  # as loaded, whatever the sensor's later is
    _required("started_at", Instant),
    _required("ended_at", Instant),
    _required("offsets_us", ARRAY(BigInteger)),
    _required("values_m", ARRAY(REAL)),
    _required("examined", Boolean, server_default=false()),
    _run_id(),
)

wave = Table(
    "wave",
    metadata,
    _id(),
    _part_of("site", index=True),
    _required("time", Instant),
    _required("located_at", Instant),
    _required("cause", Text),
    _required("link", Text),  # the likeliest pipe, or the pump or valve
    _required("flow_lps", Double),
    _required("explained", Double),
    _required("speed_factor", Double),
    Column("doubt", Text),
    _required("pipes", JSONB),  # kept, so that an alarm that a replay raises anew gets them with no new simulation
    Column("search", JSONB(none_as_null=True)),  # if it is sure enough to send a crew
    Column("alarm_id", ForeignKey("alarm.id", ondelete="SET NULL"), index=True),  # raised by a wave
    Column("flow_alarm_id", ForeignKey("alarm.id", ondelete="SET NULL"), index=True),
    _part_of("network"),
    _run_id(),
    CheckConstraint("cause in ('burst', 'operation', 'other')", name="wave_cause"),
)
