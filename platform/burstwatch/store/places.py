"""The places that a logger has been moved to."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from sqlalchemy import Connection, delete, insert, update

from burstwatch.series.clock import to_instant
from burstwatch.store.site_tables import move
from burstwatch.store.sites import Sensor
from burstwatch.store.transient_tables import trace


def save(db: Connection, logger: Sensor, since: Mapping[int, datetime]) -> None:
    """In place of its earlier moves. `since` is by the id of the sensor that stands for it from then."""
    db.execute(delete(move).where(move.c.logger_id == logger.id))
    for sensor_id, time in since.items():
        db.execute(insert(move).values(sensor_id=sensor_id, logger_id=logger.id, since=time))


def move_traces(db: Connection, sensor_ids: Sequence[int], target: Sensor, span_us: range) -> None:
    """Give the target these sensors' traces that begin in this span."""
    begins = trace.c.started_at.between(to_instant(span_us[0]), to_instant(span_us[-1]))
    theirs = trace.c.sensor_id.in_(sensor_ids) & (trace.c.sensor_id != target.id)
    db.execute(update(trace).where(theirs, begins).values(sensor_id=target.id, examined=False))
