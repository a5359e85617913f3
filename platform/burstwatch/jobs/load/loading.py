"""Which job loads which contents."""

from collections.abc import Sequence
from pathlib import Path

from sqlalchemy import Connection

from burstwatch.exports.options import ReadOptions
from burstwatch.jobs.load.ingest import ingest_readings
from burstwatch.jobs.load.logs import ingest_log


def ingest(
    db: Connection, paths: Sequence[Path], site: str, timezone: str | None, options: ReadOptions, contents: str
) -> str:
    if contents in ("readings", "weather"):
        return ingest_readings(db, paths, site, timezone, options, contents)
    if contents == "transient":
        from burstwatch.jobs.load.traces import ingest_traces

        return ingest_traces(db, paths, site, timezone, options)
    return ingest_log(db, paths, site, timezone, options, contents)
