"""TimescaleDB, where the server has it."""

from sqlalchemy import Connection, text
from sqlalchemy.exc import DBAPIError

from burstwatch.progress import log
from burstwatch.store import tables

CHUNK_DAYS = {tables.reading: 28, tables.score: 91}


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
