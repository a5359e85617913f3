"""The tables of simulated sites: how each was made, its truth, and what the detectors made of it."""

from sqlalchemy import BigInteger, Boolean, Column, Date, Double, ForeignKey, Integer, LargeBinary, Text
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from burstwatch.store.columns import Instant, identity, optional, part_of, required, run_id, table

scenario = table(
    "scenario",
    identity(),
    part_of("site", unique=True),  # the simulated site that holds its readings
    Column("tested_site_id", ForeignKey("site.id", ondelete="SET NULL")),  # set by the nightly trial alone
    required(BigInteger, "seed"),
    required(JSONB, "parameters"),
    # For one that the tested site's models may learn from: that site's network and readings, and a library of bursts.
    Column("network_id", ForeignKey("network.id", ondelete="SET NULL")),
    optional(Instant, "read_until"),
    optional(LargeBinary, "arrays"),
    run_id(),
)

scenario_burst = table(
    "scenario_burst",
    part_of("scenario", primary_key=True),
    Column("burst", Integer, primary_key=True),
    required(Instant, "started_at"),
    optional(Instant, "ended_at"),
    optional(Text, "district"),
    required(Text, "pipe", "node"),
    optional(Double, "x", "y", "flow_lps"),
    required(Double, "lost_m3", "grow_days"),
    required(Text, "crack"),
    required(Double, "crack_mm", "area_mm2", "slope_mm2_per_m"),
)

scenario_decoy = table(
    "scenario_decoy",
    identity(),
    part_of("scenario", index=True),
    required(Text, "kind"),
    required(Instant, "started_at"),
    optional(Instant, "ended_at"),
    optional(Text, "district", "node"),
    optional(Double, "flow_lps"),
    optional(Text, "sensor"),
)

trial = table(
    "trial",
    part_of("district", primary_key=True),
    Column("day", Date, primary_key=True),
    Column("method", Text, primary_key=True),
    required(Integer, "bursts", "caught"),
    optional(Double, "smallest_lps", "median_delay_h"),
    required(Double, "false_per_month"),
    optional(ARRAY(Double), "flows_lps"),  # of each burst
    optional(ARRAY(Boolean), "found"),
    Column("scenario_id", ForeignKey("scenario.id", ondelete="SET NULL"), index=True),
    run_id(),
)

# Each model that was trained on scenarios. Its ids of scenarios have no foreign key, since it outlives them.
trained_model = table(
    "trained_model",
    identity(),
    part_of("network", index=True),
    Column("district_id", ForeignKey("district.id", ondelete="CASCADE")),  # null for a locator
    required(Text, "kind"),
    optional(Integer, "hour"),
    required(ARRAY(Text), "nodes"),  # of its loggers
    required(Text, "settings"),  # those of the site that it depends on
    required(ARRAY(Integer), "scenario_ids"),
    optional(Integer, "held_out_id"),
    optional(Double, "merit", "rival_merit"),
    required(Boolean, "adopted"),
    required(Instant, "since"),
    optional(LargeBinary, "arrays"),  # NumPy's .npz; only of the last few that were adopted
    run_id(),
)
