"""What was made of each pressure wave."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from functools import cache, partial
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, delete, exists, insert, select, update

from burstwatch.alarms.incident import Alarm
from burstwatch.alarms.waves import BurstWave
from burstwatch.methods import TRANSIENT
from burstwatch.observed.places import Candidate, Search
from burstwatch.series.clock import HOUR_S, to_hour
from burstwatch.store.alarms import forget_waves
from burstwatch.store.location_tables import location
from burstwatch.store.networks import link_districts
from burstwatch.store.sites import Site
from burstwatch.store.timescale import among
from burstwatch.store.traces import Recording
from burstwatch.store.transient_tables import trace, wave

SAME_FRONT = timedelta(seconds=5)
NO_WAVE = "The corrected traces show no burst's wave at that time."
WAVE = wave.c


def replace(db: Connection, site: Site, recording: Recording, rows: Sequence[Mapping[str, Any]]) -> None:
    """Store a recording's waves in place of those found before, whose alarms they keep if they still are bursts."""
    former = _delete(db, site, WAVE.time.between(recording.started_at, recording.ended_at))
    for row in rows:
        kept = [old.alarm_id for old in former if abs(old.time - row["time"]) < SAME_FRONT and row["cause"] == "burst"]
        db.execute(insert(wave), {**row, "site_id": site.id, "alarm_id": next(iter(kept), None)})
    forget_waves(db, former, NO_WAVE)


def forget_unrecorded(db: Connection, site: Site) -> None:
    """The waves of times that have no trace any more."""
    sensors = among(trace.c.sensor_id, [sensor.id for sensor in site.sensors.values()])
    recorded = exists().where(sensors, ~trace.c.replaced, WAVE.time.between(trace.c.started_at, trace.c.ended_at))
    forget_waves(db, _delete(db, site, ~recorded), NO_WAVE)


def bursts(db: Connection, site: Site, until: datetime | None, alarms: Sequence[Alarm]) -> list[BurstWave]:
    query = select(wave).where(WAVE.site_id == site.id, WAVE.cause == "burst").order_by(WAVE.time)
    by_id, districts, found = {alarm.id: alarm for alarm in alarms}, cache(partial(link_districts, db)), []
    for row in db.execute(query.where(WAVE.time < until) if until else query).all():
        times = row.time.timestamp() / HOUR_S, to_hour(row.located_at)
        pipes, search = [Candidate(**pipe) for pipe in row.pipes], row.search and Search(**row.search)
        origin = {"network_id": row.network_id, "run_id": row.run_id, "own": by_id.get(row.alarm_id)}
        found.append(BurstWave(row.id, *times, pipes, search, row.doubt, districts(row.network_id), **origin))
    return found


def tie(db: Connection, burst: BurstWave) -> None:
    own, flow = (alarm and alarm.id for alarm in (burst.own, burst.flow))
    changed = WAVE.alarm_id.is_distinct_from(own) | WAVE.flow_alarm_id.is_distinct_from(flow)
    db.execute(update(wave).where(WAVE.id == burst.id, changed).values(alarm_id=own, flow_alarm_id=flow))


def _delete(db: Connection, site: Site, which: ColumnElement[bool]) -> Sequence[Row[Any]]:
    """With the locations that they gave."""
    former = db.execute(delete(wave).where(WAVE.site_id == site.id, which).returning(*WAVE)).all()
    for old in former:
        of_old = location.c.alarm_id.in_([old.alarm_id, old.flow_alarm_id]) & (location.c.run_id == old.run_id)
        db.execute(delete(location).where(of_old, location.c.method == TRANSIENT))
    return former
