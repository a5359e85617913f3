"""Loggers' high-rate traces. Those that overlap in time are one recording."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import ColumnElement, Connection, delete, insert, select, update

from burstwatch.series.clock import to_instant, to_us
from burstwatch.series.trace import Trace
from burstwatch.store import tables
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


def save(db: Connection, sensor: Sensor, readings: Trace, run: Run) -> int | None:
    """Store a trace in place of any of the sensor's that it overlaps. Returns how many, or None if it is not new."""
    start_us, end_us = int(readings.time_us[0]), int(readings.time_us[-1])
    offsets_us, values_m = readings.time_us - start_us, readings.value.astype(np.float32)
    overlaps = (TRACE.sensor_id == sensor.id) & _within(start_us, end_us + 1)
    alike = overlaps & (TRACE.started_at == to_instant(start_us)) & (TRACE.kind == sensor.kind)
    for old in db.execute(select(TRACE.offsets_us, TRACE.values_m).where(alike)):
        if np.array_equal(old.offsets_us, offsets_us) and np.array_equal(np.float32(old.values_m), values_m):
            return None
    replaced = db.execute(delete(trace).where(overlaps)).rowcount
    row = {"sensor_id": sensor.id, "kind": sensor.kind, "run_id": run.id}
    span = {"started_at": to_instant(start_us), "ended_at": to_instant(end_us)}
    db.execute(insert(trace), row | span | {"offsets_us": offsets_us.tolist(), "values_m": values_m.tolist()})
    return replaced


def recordings(db: Connection, site: Site, until: datetime | None) -> list[Recording]:
    """Of the traces that end before `until`, from loggers that have a node. In order of time."""
    query = select(TRACE.id, TRACE.started_at, TRACE.ended_at, TRACE.examined).join(tables.sensor)
    query = query.where(SENSOR.site_id == site.id, SENSOR.element.is_not(None)).order_by(TRACE.started_at)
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
    return list(db.scalars(query))


def load(db: Connection, trace_ids: list[int]) -> dict[tuple[str, str], Trace]:
    """The readings of each sensor's name and kind."""
    query = select(SENSOR.name, TRACE.kind, TRACE.started_at, TRACE.offsets_us, TRACE.values_m).join(tables.sensor)
    found: dict[tuple[str, str], Trace] = {}
    for name, kind, start, offsets_us, values_m in db.execute(query.where(TRACE.id.in_(trace_ids))):
        part = Trace.unchecked(to_us(start) + np.array(offsets_us), np.array(values_m))
        found[name, kind] = found[name, kind].updated(part) if (name, kind) in found else part
    return dict(sorted(found.items()))


def mark_examined(db: Connection, recording: Recording) -> None:
    db.execute(update(trace).where(TRACE.id.in_(recording.trace_ids)).values(examined=True))


def _within(start_us: int, end_us: int) -> ColumnElement[bool]:
    return (TRACE.started_at < to_instant(end_us)) & (TRACE.ended_at >= to_instant(start_us))
