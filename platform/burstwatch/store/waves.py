"""What was made of each pressure wave."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cache, partial
from typing import Any

from sqlalchemy import Connection, delete, exists, func, insert, select, update

from burstwatch.alarms.incident import Alarm
from burstwatch.engine.waves import BurstWave
from burstwatch.observed.places import Candidate, Search
from burstwatch.series.clock import HOUR_S, to_hour, to_time
from burstwatch.store.networks import link_districts
from burstwatch.store.sites import Site
from burstwatch.store.timescale import among
from burstwatch.store.traces import Recording
from burstwatch.store.transient_tables import trace, wave

WAVE = wave.c


def replace(db: Connection, site: Site, recording: Recording, rows: Sequence[Mapping[str, Any]]) -> None:
    """Store a recording's waves in place of those found before."""
    db.execute(delete(wave).where(WAVE.site_id == site.id, WAVE.time.between(recording.started_at, recording.ended_at)))
    if rows:
        db.execute(insert(wave).values(site_id=site.id), rows)


def forget_unrecorded(db: Connection, site: Site) -> datetime | None:
    """Delete the waves of times that have no trace any more. Returns the time of the first that had an alarm."""
    sensors = among(trace.c.sensor_id, [sensor.id for sensor in site.sensors.values()])
    recorded = exists().where(sensors, ~trace.c.replaced, WAVE.time.between(trace.c.started_at, trace.c.ended_at))
    gone = db.execute(delete(wave).where(WAVE.site_id == site.id, ~recorded).returning(WAVE.time, WAVE.alarm_id))
    return min((row.time for row in gone if row.alarm_id), default=None)


def bursts(db: Connection, site: Site, until: datetime | None, alarms: Sequence[Alarm]) -> list[BurstWave]:
    """Oldest first, each with its alarm unless that is withdrawn."""
    query = select(wave).where(WAVE.site_id == site.id, WAVE.cause == "burst").order_by(WAVE.time)
    standing = {alarm.id: alarm for alarm in alarms if not alarm.withdrawn}
    districts = cache(partial(link_districts, db))
    return [
        BurstWave(
            id=row.id,
            time=row.time.timestamp() / HOUR_S,
            located=to_hour(row.located_at),
            pipes=[Candidate(**pipe) for pipe in row.pipes],
            search=row.search and Search(**row.search),
            doubt=row.doubt,
            district=districts(row.network_id).get(row.link),
            origin={"network_id": row.network_id, "model_ids": [], "run_id": row.run_id},
            alarm=standing.get(row.alarm_id),
        )
        for row in db.execute(query.where(WAVE.time < until) if until else query).all()
    ]


def tie(db: Connection, burst: BurstWave, alarm: Alarm) -> None:
    db.execute(update(wave).where(WAVE.id == burst.id).values(alarm_id=alarm.id))


def untie_after(db: Connection, site: Site, hour: int) -> None:
    db.execute(update(wave).where(WAVE.site_id == site.id, WAVE.located_at > to_time(hour)).values(alarm_id=None))


def tied_until(db: Connection, site: Site) -> int:
    """The hour of the latest wave that has an alarm, or 0."""
    time = db.scalar(select(func.max(WAVE.located_at)).where(WAVE.site_id == site.id, WAVE.alarm_id.is_not(None)))
    return to_hour(time) if time else 0
