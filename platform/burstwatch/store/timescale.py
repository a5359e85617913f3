"""TimescaleDB, where the server has it. Only its community edition can compress and keep aggregates."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import ARRAY, Column, ColumnElement, Connection, any_, cast, text
from sqlalchemy.exc import DBAPIError

from burstwatch.progress import log
from burstwatch.store import tables

CHUNK_DAYS = {tables.reading: 28, tables.score: 91}
SEGMENTS = {tables.reading: "sensor_id", tables.score: "district_id, method"}
COMPRESS_AFTER_DAYS = 90  # late readings seldom reach so far back, and are slower to load if they do
# The mean is summed in order, since a sum in another order differs in its last bits.
HOURLY = """
select sensor_id, {hour} as time,
    avg(value order by time) as mean, min(value) as lowest, max(value) as highest, count(*) as readings
from store.reading
where quality <= 1{only}
group by 1, 2"""
AGGREGATE = HOURLY.format(hour="time_bucket(interval '1 hour', time)", only="")
PLAIN_HOUR = "date_bin('1 hour', time, timestamptz 'epoch')"
# Sensor by sensor, since a join's conditions do not reach into a grouping of the whole table.
PLAIN_HOURLY = f"""
select sensor.id as sensor_id, time, mean, lowest, highest, readings
from store.sensor cross join lateral (
{HOURLY.format(hour=PLAIN_HOUR, only=" and sensor_id = sensor.id")}
) hourly"""


def make_hypertables(db: Connection) -> None:
    """Turn the long tables into hypertables, rows and all. Does nothing without the extension, or if they are."""
    if not db.scalar(text("select count(*) from pg_available_extensions where name = 'timescaledb'")):
        return
    # Creating the extension ends the connection unless its library is loaded, which shows in its settings.
    if not db.scalar(text("select current_setting('timescaledb.disable_load', true)")):
        log.info("TimescaleDB is not in shared_preload_libraries, so the tables stay plain.")
        return
    try:
        with db.begin_nested():
            db.exec_driver_sql("create extension if not exists timescaledb")
    except DBAPIError:
        log.info("This role may not create the extension timescaledb, so the tables stay plain until `db upgrade`.")
        return
    for table, days in CHUNK_DAYS.items():
        db.execute(
            text(
                "select create_hypertable(cast(:table as regclass), by_range('time', make_interval(days => :days)), "
                "create_default_indexes => false, if_not_exists => true, migrate_data => true)"
            ),
            {"table": table.fullname, "days": days},
        )


def edition(db: Connection) -> str | None:
    """`apache` or `timescale`, if the database has the extension."""
    query = "select current_setting('timescaledb.license', true) from pg_extension where extname = 'timescaledb'"
    return db.scalar(text(query))


def compress_and_aggregate(db: Connection) -> None:
    """Define store.reading_hourly: as a continuous aggregate where the edition has them, else as a plain view."""
    for start in (_start_compression, _start_aggregate) if edition(db) == "timescale" else ():
        try:
            with db.begin_nested():
                start(db)
        except DBAPIError as error:
            log.info("TimescaleDB will not compress, or not aggregate: %s", str(error.orig).partition("\n")[0])
    source = "select * from store.reading_aggregate" if _is_aggregated(db) else PLAIN_HOURLY
    db.exec_driver_sql(f"create or replace view store.reading_hourly as {source}")


def hypertables(db: Connection) -> list[str]:
    """Those of the long tables that are hypertables here."""
    query = "select format('%I.%I', hypertable_schema, hypertable_name) from timescaledb_information.hypertables"
    found = set(db.scalars(text(query))) if edition(db) else set()
    return [table.fullname for table in CHUNK_DAYS if table.fullname in found]


def drop_chunks(db: Connection, before: datetime) -> None:
    """Drop the chunks that end by this time, which frees their space at once."""
    for table in hypertables(db):
        db.execute(text("select drop_chunks(cast(:t as regclass), older_than => :at)"), {"t": table, "at": before})


def among(column: Column[Any], values: Sequence[object]) -> ColumnElement[bool]:
    """A condition by which a delete skips other segments. With a subquery, it would decompress them all."""
    return column == any_(cast(list(values), ARRAY(column.type)))


def _is_aggregated(db: Connection) -> bool:
    return db.scalar(text("select to_regclass('store.reading_aggregate')")) is not None


def _start_compression(db: Connection) -> None:
    query = "select hypertable_schema || '.' || hypertable_name from timescaledb_information.hypertables"
    compressed = set(db.scalars(text(f"{query} where compression_enabled")))
    for table in (table for table in SEGMENTS if table.fullname not in compressed):
        options = f"timescaledb.compress_segmentby = '{SEGMENTS[table]}', timescaledb.compress_orderby = 'time'"
        db.exec_driver_sql(f"alter table {table.fullname} set (timescaledb.compress, {options})")
        db.exec_driver_sql(f"select add_compression_policy('{table.fullname}', interval '{COMPRESS_AFTER_DAYS} days')")


def _start_aggregate(db: Connection) -> None:
    if _is_aggregated(db):
        return
    options = "timescaledb.continuous, timescaledb.materialized_only = false"
    db.exec_driver_sql(f"create materialized view store.reading_aggregate with ({options}) as {AGGREGATE} with no data")
    db.exec_driver_sql(
        "select add_continuous_aggregate_policy('store.reading_aggregate', "
        "start_offset => null, end_offset => interval '1 day', schedule_interval => interval '1 hour')"
    )
