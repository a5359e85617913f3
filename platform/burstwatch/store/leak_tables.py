"""The tracker's tables: its state, the leaks that are alarms, their water, and what calibration found."""

from sqlalchemy import Boolean, Column, Date, Double, ForeignKey, Integer, LargeBinary, Table, Text
from sqlalchemy.dialects.postgresql import JSONB

from burstwatch.store.tables import Instant, _id, _part_of, _required, _run_id, metadata

# The latest state, and the last of each earlier month, from which a replay can go on.
track = Table(
    "track",
    metadata,
    _part_of("site", primary_key=True),
    Column("reviewed_at", Instant, primary_key=True),
    _required("tracked_until", Instant),
    _part_of("network"),
    _required("state", JSONB),
    _required("arrays", LargeBinary),  # NumPy's .npz
    _run_id(),
)

# The views show an alarm that has a row here as this row has it, whichever method raised it.
leak = Table(
    "leak",
    metadata,
    _id(),
    _part_of("site", index=True),
    _required("number", Integer),
    Column("alarm_id", ForeignKey("alarm.id", ondelete="CASCADE"), nullable=False, unique=True),
    Column("district_id", ForeignKey("district.id", ondelete="SET NULL")),
    _required("raised_at", Instant),
    _required("reviewed_at", Instant),
    _required("onset_at", Instant),
    Column("stopped_at", Instant),
    Column("ended_at", Instant),
    Column("merged_into", Integer),  # another leak's number
    _required("sudden", Boolean),
    _required("pipe", Text),
    Column("x", Double),
    Column("y", Double),
    _required("probability", Double),
    _required("flow_lps", Double),
    _required("margin_lps", Double),
    _required("growth_lps_a_day", Double),
    _required("evidence", Double),
    _run_id(),
)

leak_day = Table(
    "leak_day",
    metadata,
    _part_of("leak", primary_key=True),
    Column("day", Date, primary_key=True),
    _required("hours", Integer),
    _required("flow_lps", Double),
    _required("margin_lps", Double),
)

# A district's alarm for a rise in flow that tracked leaks already explain. The views hide it.
echo = Table("echo", metadata, _part_of("alarm", primary_key=True), _part_of("leak", index=True))

finding = Table(
    "finding",
    metadata,
    _part_of("site", primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("element", Text, primary_key=True),
    Column("value", Double),
    _required("unit", Text),
    _required("text", Text),
)
