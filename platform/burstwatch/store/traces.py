"""Loggers' high-rate traces. Those that overlap in time are one recording."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import ColumnElement, Connection, insert, select, update

from burstwatch.series.clock import to_instant, to_us
from burstwatch.series.trace import Trace
from burstwatch.store import tables
from burstwatch.store.loads import SavedRows, Version
from burstwatch.store.runs import Run
from burstwatch.store.sites import Sensor, Site
from burstwatch.store.transient_tables import trace

TRACE, SENSOR = trace.c, tables.sensor.c


@dataclass
class Recording:
    trace_ids: list[int]
    started_at: datetime
    ended_at: datetime
    examined: bool


def save(db: Connection, sensor: Sensor, readings: Trace, run: Run, saved: SavedRows) -> None:
    """Store a trace in place of any of the sensor's that it overlaps, and add it to those `saved`."""
    start_us, end_us = int(readings.time_us[0]), int(readings.time_us[-1])
    offsets_us, values_m = readings.time_us - start_us, readings.value.astype(np.float32)
    overlaps = (TRACE.sensor_id == sensor.id) & _within(start_us, end_us + 1)
    alike = overlaps & (TRACE.started_at == to_instant(start_us)) & (TRACE.kind == sensor.kind)
    same = None
    for old in db.execute(select(TRACE.id, TRACE.replaced, TRACE.offsets_us, TRACE.values_m).where(alike)):
        if np.array_equal(old.offsets_us, offsets_us) and np.array_equal(np.float32(old.values_m), values_m):
            same = old
    if same and not same.replaced:
        saved.ids.append(same.id)
        return
    replaced = db.execute(update(trace).where(overlaps, ~TRACE.replaced).values(replaced=True)).rowcount
    saved.count(is_new=True, replaces=bool(replaced))
    if same:
        db.execute(update(trace).where(TRACE.id == same.id).values(replaced=False, examined=False, run_id=run.id))
        saved.ids.append(same.id)
        return
    row = {"sensor_id": sensor.id, "kind": sensor.kind, "run_id": run.id}
    row |= {"started_at": to_instant(start_us), "ended_at": to_instant(end_us)}
    row |= {"offsets_us": offsets_us.tolist(), "values_m": values_m.tolist()}
    saved.ids.append(db.execute(insert(trace).returning(TRACE.id), row).scalar_one())


def versions(db: Connection, site: Site) -> list[Version]:
    query = select(TRACE.id, TRACE.sensor_id, TRACE.started_at, TRACE.ended_at).join(tables.sensor)
    rows = db.execute(query.where(SENSOR.site_id == site.id))
    return [Version(to_us(row.started_at), to_us(row.ended_at), row.id, row.sensor_id) for row in rows]


def recordings(db: Connection, site: Site, until: datetime | None) -> list[Recording]:
    """Of the traces that end before `until`, from loggers that have a node. In order of time."""
    query = select(TRACE.id, TRACE.started_at, TRACE.ended_at, TRACE.examined).join(tables.sensor)
    query = query.where(SENSOR.site_id == site.id, SENSOR.element.is_not(None), ~TRACE.replaced)
    query = query.order_by(TRACE.started_at)
    found: list[Recording] = []
    for row in db.execute(query.where(TRACE.ended_at < until) if until else query):
        if not found or row.started_at > found[-1].ended_at:
            found.append(Recording([], row.started_at, row.ended_at, True))
        found[-1].trace_ids.append(row.id)
        found[-1].ended_at = max(found[-1].ended_at, row.ended_at)
        found[-1].examined &= row.examined
    return found


def ids_within(db: Connection, site: Site, span_us: range) -> list[int]:
    query = select(TRACE.id).join(tables.sensor).where(SENSOR.site_id == site.id, _within(span_us.start, span_us.stop))
    return list(db.scalars(query.where(~TRACE.replaced)))


def load(db: Connection, trace_ids: list[int]) -> dict[tuple[str, str], Trace]:
    """The readings of each sensor's name and kind."""
    query = select(SENSOR.name, TRACE.kind, TRACE.started_at, TRACE.offsets_us, TRACE.values_m).join(tables.sensor)
    found: dict[tuple[str, str], Trace] = {}
    for name, kind, start, offsets_us, values_m in db.execute(query.where(TRACE.id.in_(trace_ids))):
        part = Trace.unchecked(to_us(start) + np.array(offsets_us), np.array(values_m))
        found[name, kind] = found[name, kind].updated(part) if (name, kind) in found else part
    return dict(sorted(found.items()))


def were_examined(db: Connection, site: Site) -> bool:
    """Whether any ever was, even one that has been replaced since."""
    query = select(TRACE.id).join(tables.sensor).where(SENSOR.site_id == site.id, TRACE.examined)
    return db.scalar(query.limit(1)) is not None


def mark_examined(db: Connection, trace_ids: list[int], examined: bool = True) -> None:
    db.execute(update(trace).where(TRACE.id.in_(trace_ids)).values(examined=examined))


def _within(start_us: int, end_us: int) -> ColumnElement[bool]:
    return (TRACE.started_at < to_instant(end_us)) & (TRACE.ended_at >= to_instant(start_us))
