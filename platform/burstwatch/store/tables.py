"""The tables, in schema `store`. Analysts read the views in `sql/views`, which are the public interface.

The long tables (reading, balance, score) have no foreign keys, whose checks would triple the time of a load,
and their keys include the time, as TimescaleDB demands of a hypertable.
"""

from typing import Any

from sqlalchemy import (
    REAL,
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Date,
    DateTime,
    Double,
    ForeignKey,
    Identity,
    Index,
    Integer,
    MetaData,
    SmallInteger,
    Table,
    Text,
    UniqueConstraint,
    false,
    func,
    text,
    true,
)
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

SCHEMA = "store"
metadata = MetaData(schema=SCHEMA)
Instant = DateTime(timezone=True)


def _id() -> Column[int]:
    return Column("id", Integer, Identity(), primary_key=True)


def _part_of(table: str, **options: Any) -> Column[int]:
    return Column(f"{table}_id", ForeignKey(f"{table}.id", ondelete="CASCADE"), nullable=False, **options)


def _required(name: str, kind: Any, **options: Any) -> Column[Any]:
    return Column(name, kind, nullable=False, **options)


def _run_id() -> Column[int]:
    return Column("run_id", ForeignKey("job_run.id"), nullable=False)


job_run = Table(
    "job_run",
    metadata,
    _id(),
    _required("job", Text),
    Column("site", Text),  # a name, since a failed job may have made no site
    _required("started_at", Instant, server_default=func.clock_timestamp()),
    Column("finished_at", Instant),
    Column("failed", Boolean),
    Column("detail", Text),
    Index("job_run_latest", "job", "site", "id"),
)

site = Table(
    "site",
    metadata,
    _id(),
    _required("name", Text, unique=True),
    _required("timezone", Text),
    _required("origin", Text, server_default="measured"),
    _required("settings", JSONB, server_default="{}"),
    _required("read_options", JSONB, server_default="{}"),
    CheckConstraint("origin in ('measured', 'simulated')", name="site_origin"),
)

sensor = Table(
    "sensor",
    metadata,
    _id(),
    _part_of("site"),
    _required("name", Text),
    _required("kind", Text),
    Column("export_unit", Text),
    Column("element", Text),
    Column("first_at", Instant),
    Column("last_at", Instant),
    Column("step_s", Double),
    Column("total_at", Instant),  # a cumulative meter's last count, so that the next export loses no interval
    Column("total_m3", Double),
    UniqueConstraint("site_id", "name"),
)

district = Table(
    "district",
    metadata,
    _id(),
    _part_of("site"),
    _required("name", Text),
    _required("declared", Boolean),  # in a site file, as against made for a flow series
    _required("watched", Boolean, server_default=true()),
    _required("settings", JSONB, server_default="{}"),
    Column("balanced_from", Instant),
    Column("balanced_until", Instant),
    Column("scored_until", Instant),
    Column("replayed_until", Instant),  # while a replay is unfinished: nobody is told of the alarms up to here
    UniqueConstraint("site_id", "name"),
)

district_sensor = Table(
    "district_sensor",
    metadata,
    _part_of("district", primary_key=True),
    _part_of("sensor", primary_key=True),
    _required("role", Text),
)

reading = Table(
    "reading",
    metadata,
    Column("sensor_id", Integer, primary_key=True),
    Column("time", Instant, primary_key=True),
    _required("value", Double),
    _required("quality", SmallInteger),
    Index("reading_flagged", "sensor_id", "time", postgresql_where=text("quality <> 0")),
)

balance = Table(
    "balance",
    metadata,
    Column("district_id", Integer, primary_key=True),
    Column("time", Instant, primary_key=True),
    _required("flow_lps", Double),
    _required("rise_lps", REAL),  # within the hour; NaN if its readings are too far apart to tell
)

night = Table(
    "night",
    metadata,
    Column("district_id", Integer, primary_key=True),
    Column("day", Date, primary_key=True),
    _required("flow_lps", Double),
)

model = Table(
    "model",
    metadata,
    _id(),
    _part_of("district"),
    _required("method", Text),
    _required("trained_until", Instant),
    _required("parameters", JSONB),
    _required("description", Text),
    Column("cod", Double),
    _run_id(),
    UniqueConstraint("district_id", "method", "trained_until"),
)

score = Table(
    "score",
    metadata,
    Column("district_id", Integer, primary_key=True),
    Column("method", Text, primary_key=True),
    Column("time", Instant, primary_key=True),
    _required("observed", REAL),
    _required("expected", REAL),
    _required("band_top", REAL),
    _required("threshold", REAL),
    _required("level", SmallInteger),
    _required("model_id", Integer),
    _required("run_id", Integer),
)

alarm = Table(
    "alarm",
    metadata,
    _id(),
    _part_of("site"),
    Column("district_id", ForeignKey("district.id", ondelete="CASCADE"), index=True),  # null if only pressures saw it
    _required("raised_at", Instant),
    _required("onset_at", Instant),
    Column("stopped_at", Instant),
    Column("ended_at", Instant),
    _required("flow_lps", Double),
    _required("margin_lps", Double),
    _required("methods", ARRAY(Text)),
    Column("probability", Double),
    _required("reason", Text),
    Column("vigil", JSONB(none_as_null=True)),
    Column("verdict", Text),
    Column("judged_at", Instant),  # how far the district was scored then, so that a replay knows it no sooner
    Column("note", Text),
    # A replay withdraws the alarms that it will pass again, and gives each back its id when it raises it anew.
    _required("withdrawn", Boolean, server_default=false()),
    Column("model_id", ForeignKey("model.id", ondelete="SET NULL"), index=True),
    _run_id(),
    CheckConstraint("verdict in ('confirmed', 'dismissed')", name="alarm_verdict"),
)

loss = Table(
    "loss",
    metadata,
    _part_of("alarm", primary_key=True),
    Column("time", Instant, primary_key=True),
    _required("flow_lps", Double),
    _required("sigma_lps", Double),
)

log_entry = Table(
    "log_entry",
    metadata,
    Column("id", BigInteger, Identity(), primary_key=True),
    _part_of("site"),
    _required("log", Text),
    _required("key", Text),  # the row's own reference, or a digest of it
    _required("time", Instant),
    _required("has_time", Boolean),
    Column("ended_at", Instant),
    Column("reference", Text),
    Column("district", Text),
    Column("pipe", Text),
    Column("place", Text),
    Column("x", Double),
    Column("y", Double),
    Column("text", Text),
    UniqueConstraint("site_id", "log", "key"),
    Index("log_entry_time", "site_id", "time"),
    CheckConstraint("log in ('contacts', 'repairs')", name="log_entry_log"),
)

network = Table(
    "network",
    metadata,
    _id(),
    _part_of("site"),
    _required("version", Integer),
    _required("digest", Text),  # of the model and its assets
    _required("file", Text),
    _required("inp", Text),
    _run_id(),
    UniqueConstraint("site_id", "version"),
)

node = Table(
    "node",
    metadata,
    _part_of("network", primary_key=True),
    Column("name", Text, primary_key=True),
    _required("kind", Text),
    _required("elevation_m", Double),
    _required("demand_lps", Double),
    Column("x", Double),
    Column("y", Double),
    Column("min_level_m", Double),
    Column("max_level_m", Double),
    Column("capacity_m3", Double),
)

link = Table(
    "link",
    metadata,
    _part_of("network", primary_key=True),
    Column("name", Text, primary_key=True),
    _required("kind", Text),
    _required("start_node", Text),
    _required("end_node", Text),
    _required("length_m", Double),
    _required("diameter_mm", Double),
    _required("roughness", Double),
    _required("check_valve", Boolean),
    _required("closed", Boolean),
    Column("setting", Double),
    Column("geometry", Text),  # WKT
    Column("material", Text),
    Column("installed", Integer),
    Column("district", Text),
)
