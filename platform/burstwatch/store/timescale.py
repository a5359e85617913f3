"""TimescaleDB, where the server has it. Only its community edition can compress and keep aggregates."""

from datetime import datetime

from sqlalchemy import Connection, text
from sqlalchemy.exc import DBAPIError

from burstwatch.progress import log
from burstwatch.store import tables

CHUNK_DAYS = {tables.reading: 28, tables.score: 91}
SEGMENTS = {tables.reading: "sensor_id", tables.score: "district_id, method"}
COMPRESS_AFTER_DAYS = 90  # late readings seldom reach so far back, and are slower to load if they do
HOURLY = """
select sensor_id, {hour} as time,
    avg(value{order}) as mean, min(value) as lowest, max(value) as highest, count(*) as readings
from store.reading
where quality <= 1{only}
group by 1, 2"""
PLAIN_HOUR = "date_bin('1 hour', time, timestamptz 'epoch')"
# Sensor by sensor, since a join's conditions do not reach into a grouping of the whole table.
PLAIN_HOURLY = f"""
select sensor.id as sensor_id, time, mean, lowest, highest, readings
from store.sensor cross join lateral (
{HOURLY.format(hour=PLAIN_HOUR, order=" order by time", only=" and sensor_id = sensor.id")}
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
    if edition(db) == "timescale" and not _is_aggregated(db):
        try:
            with db.begin_nested():
                _start_policies(db)
        except DBAPIError as error:
            log.info("TimescaleDB will neither compress nor aggregate: %s", str(error.orig).partition("\n")[0])
    source = "select * from store.reading_aggregate" if _is_aggregated(db) else PLAIN_HOURLY
    db.exec_driver_sql(f"create or replace view store.reading_hourly as {source}")


def drop_chunks(db: Connection, before: datetime) -> None:
    """Drop the chunks that end by this time, which frees their space at once."""
    hypertables = "select format('%I.%I', hypertable_schema, hypertable_name) from timescaledb_information.hypertables"
    found = set(db.scalars(text(hypertables))) if edition(db) else set()
    for table in (table.fullname for table in CHUNK_DAYS if table.fullname in found):
        db.execute(text("select drop_chunks(cast(:t as regclass), older_than => :at)"), {"t": table, "at": before})


def _is_aggregated(db: Connection) -> bool:
    return db.scalar(text("select to_regclass('store.reading_aggregate')")) is not None


def _start_policies(db: Connection) -> None:
    for table, segments in SEGMENTS.items():
        options = f"timescaledb.compress_segmentby = '{segments}', timescaledb.compress_orderby = 'time'"
        db.exec_driver_sql(f"alter table {table.fullname} set (timescaledb.compress, {options})")
        db.exec_driver_sql(f"select add_compression_policy('{table.fullname}', interval '{COMPRESS_AFTER_DAYS} days')")
    hourly = HOURLY.format(hour="time_bucket(interval '1 hour', time)", order="", only="")
    options = "timescaledb.continuous, timescaledb.materialized_only = false"
    db.exec_driver_sql(f"create materialized view store.reading_aggregate with ({options}) as {hourly} with no data")
    db.exec_driver_sql(
        "select add_continuous_aggregate_policy('store.reading_aggregate', "
        "start_offset => null, end_offset => interval '1 day', schedule_interval => interval '1 hour')"
    )
