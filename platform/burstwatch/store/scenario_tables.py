"""The tables of simulated sites: how each was made, its truth, and what the detectors made of it."""

from sqlalchemy import BigInteger, Column, Date, Double, ForeignKey, Integer, Table, Text
from sqlalchemy.dialects.postgresql import JSONB

from burstwatch.store.tables import Instant, _id, _part_of, _required, _run_id, metadata

scenario = Table(
    "scenario",
    metadata,
    _id(),
    _part_of("site", unique=True),  # the simulated site that holds its readings
    Column("tested_site_id", ForeignKey("site.id", ondelete="SET NULL")),  # set by the nightly trial alone
    _required("seed", BigInteger),
    _required("parameters", JSONB),
    _run_id(),
)

scenario_burst = Table(
    "scenario_burst",
    metadata,
    _part_of("scenario", primary_key=True),
    Column("burst", Integer, primary_key=True),
    _required("started_at", Instant),
    Column("ended_at", Instant),
    Column("district", Text),
    _required("pipe", Text),
    _required("node", Text),
    Column("x", Double),
    Column("y", Double),
    Column("flow_lps", Double),
    _required("lost_m3", Double),
    _required("grow_days", Double),
    _required("crack", Text),
    _required("crack_mm", Double),
    _required("area_mm2", Double),
    _required("slope_mm2_per_m", Double),
)

scenario_decoy = Table(
    "scenario_decoy",
    metadata,
    _id(),
    _part_of("scenario", index=True),
    _required("kind", Text),
    _required("started_at", Instant),
    Column("ended_at", Instant),
    Column("district", Text),
    Column("node", Text),
    Column("flow_lps", Double),
    Column("sensor", Text),
)

trial = Table(
    "trial",
    metadata,
    _part_of("district", primary_key=True),
    Column("day", Date, primary_key=True),
    Column("method", Text, primary_key=True),
    _required("bursts", Integer),
    _required("caught", Integer),
    Column("smallest_lps", Double),
    Column("median_delay_h", Double),
    _required("false_per_month", Double),
    Column("scenario_id", ForeignKey("scenario.id", ondelete="SET NULL"), index=True),
    _run_id(),
)
