"""Sensors' readings."""

import numpy as np
from sqlalchemy import Connection, delete, func, select, update

from burstwatch.series.clock import to_instant
from burstwatch.series.trace import Trace
from burstwatch.store import tables
from burstwatch.store.bulk import copy_in, fetch
from burstwatch.store.sites import Sensor


def load(db: Connection, sensor: Sensor, start_us: int, end_us: int, with_previous: bool = True) -> Trace:
    """The readings of a span, and the one before it however old, so that the first pause has a length."""
    reading, start = tables.reading.c, to_instant(start_us)
    mine = reading.sensor_id == sensor.id
    if with_previous:
        start = db.scalar(select(func.max(reading.time)).where(mine, reading.time < start)) or start
    span = (reading.time >= start) & (reading.time < to_instant(end_us))
    return Trace(*fetch(db, (reading.time, reading.value, reading.quality), mine, span))


def replace(db: Connection, sensor: Sensor, stored: Trace, checked: Trace) -> range:
    """Make the rows that are now `stored` equal to `checked`, and return the microseconds that this changed."""
    differing = np.concatenate([stored.time_us[~stored.agrees(checked)], checked.time_us[~checked.agrees(stored)]])
    if not differing.size:
        return range(0)
    first, last = int(differing.min()), int(differing.max())
    reading = tables.reading
    if len(stored):
        changed = reading.c.time.between(to_instant(first), to_instant(last))
        db.execute(delete(reading).where(reading.c.sensor_id == sensor.id, changed))
    new = checked[slice(*np.searchsorted(checked.time_us, [first, last + 1]))]
    copy_in(db, reading, [{"sensor_id": sensor.id, "time": new.time_us, "value": new.value, "quality": new.quality}])
    return range(first, last + 1)


def note_extent(db: Connection, sensor: Sensor, first_us: int, last_us: int, step_us: int) -> None:
    """Widen the sensor's span to take in these readings, and keep the step of the latest."""
    table, last = tables.sensor, to_instant(last_us)
    this = update(table).where(table.c.id == sensor.id)
    db.execute(this.values(first_at=func.least(table.c.first_at, to_instant(first_us))))
    db.execute(this.where(func.coalesce(table.c.last_at <= last, True)).values(last_at=last, step_s=step_us / 1e6))
