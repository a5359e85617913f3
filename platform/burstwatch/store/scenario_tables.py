"""The tables of simulated sites: how each was made, its truth, and what the detectors made of it."""

from sqlalchemy import BigInteger, Column, Date, Double, ForeignKey, Integer, Text
from sqlalchemy.dialects.postgresql import JSONB

from burstwatch.store.columns import Instant, identity, optional, part_of, required, run_id, table

scenario = table(
    "scenario",
    identity(),
    part_of("site", unique=True),  # the simulated site that holds its readings
    Column("tested_site_id", ForeignKey("site.id", ondelete="SET NULL")),  # set by the nightly trial alone
    required(BigInteger, "seed"),
    required(JSONB, "parameters"),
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
    Column("scenario_id", ForeignKey("scenario.id", ondelete="SET NULL"), index=True),
    run_id(),
)
