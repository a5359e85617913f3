"""The tracker's tables: its state, the leaks that are alarms, their water, and what calibration found."""

from sqlalchemy import Boolean, Column, Date, Double, ForeignKey, Integer, LargeBinary, Text, true
from sqlalchemy.dialects.postgresql import JSONB

from burstwatch.store.columns import Instant, identity, optional, part_of, required, run_id, table

# The latest state, and the last of each earlier month, from which a replay can go on.
track = table(
    "track",
    part_of("site", primary_key=True),
    Column("reviewed_at", Instant, primary_key=True),
    required(Instant, "tracked_until"),
    part_of("network"),
    required(JSONB, "state"),
    required(LargeBinary, "arrays"),  # NumPy's .npz
    run_id(),
)

# The tracker's account of an alarm, whichever method raised that.
leak = table(
    "leak",
    identity(),
    part_of("site", index=True),
    required(Integer, "number"),
    Column("alarm_id", ForeignKey("alarm.id", ondelete="CASCADE"), nullable=False, unique=True),
    Column("district_id", ForeignKey("district.id", ondelete="SET NULL")),
    required(Instant, "raised_at", "reviewed_at", "onset_at"),
    optional(Instant, "stopped_at", "ended_at"),
    optional(Integer, "merged_into"),  # another leak's number
    required(Boolean, "sudden"),
    required(Boolean, "measures", server_default=true()),  # false if the model fits poorly
    required(Text, "pipe"),
    optional(Double, "x", "y"),
    required(Double, "probability", "flow_lps", "margin_lps", "growth_lps_a_day", "evidence"),
    run_id(),
)

leak_day = table(
    "leak_day",
    part_of("leak", primary_key=True),
    Column("day", Date, primary_key=True),
    required(Integer, "hours"),
    required(Double, "flow_lps", "margin_lps"),
)

# A district's alarm for a rise in flow that tracked leaks already explain. The views hide it.
duplicate = table("duplicate", part_of("alarm", primary_key=True), part_of("leak", index=True))

finding = table(
    "finding",
    part_of("site", primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("element", Text, primary_key=True),
    optional(Double, "value"),
    required(Text, "unit", "text"),
)

# The calibration as the locators are given it. Each is kept, so that a replay locates as the hourly job did.
calibration = table(
    "calibration",
    part_of("site", primary_key=True),
    Column("since", Instant, primary_key=True),
    part_of("network"),
    required(LargeBinary, "arrays"),
    run_id(),
)

fitness = table(
    "fitness",
    part_of("site", primary_key=True),
    Column("node", Text, primary_key=True),
    optional(Text, "district"),
    required(Integer, "loggers"),
    optional(Double, "given_m"),
    required(Double, "misfit_m"),
    required(Boolean, "fit"),
    required(Text, "text"),
)
