"""What was made of each pressure wave, and the alarms that bursts' waves raise or join."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection, Row, case, delete, exists, func, insert, or_, select, update

from burstwatch.store import tables
from burstwatch.store.location_tables import location
from burstwatch.store.locations import Incident
from burstwatch.store.sites import Site
from burstwatch.store.traces import Recording
from burstwatch.store.transient_tables import wave

METHOD = "transient"
SAME_FRONT = timedelta(seconds=5)
WAVE, ALARM = wave.c, tables.alarm.c
Wave = Row[Any]


def replace(db: Connection, site: Site, recording: Recording, rows: Sequence[Mapping[str, Any]]) -> None:
    """Store a recording's waves in place of those found before, whose alarms they keep if they still are bursts."""
    during = (WAVE.site_id == site.id) & WAVE.time.between(recording.started_at, recording.ended_at)
    former = db.execute(delete(wave).where(during).returning(*WAVE)).all()
    for old in former:
        of_old = location.c.alarm_id.in_([old.alarm_id, old.flow_alarm_id]) & (location.c.run_id == old.run_id)
        db.execute(delete(location).where(of_old, location.c.method == METHOD))
        joined = update(tables.alarm).where(ALARM.id == old.flow_alarm_id)
        db.execute(joined.values(methods=func.array_remove(ALARM.methods, METHOD)))
    for row in rows:
        kept = [old.alarm_id for old in former if abs(old.time - row["time"]) < SAME_FRONT and row["cause"] == "burst"]
        db.execute(insert(wave), {**row, "site_id": site.id, "alarm_id": next(iter(kept), None)})
    is_baseless = ALARM.verdict.is_(None) & ~exists().where(WAVE.alarm_id == ALARM.id)
    db.execute(delete(tables.alarm).where(ALARM.id.in_([old.alarm_id for old in former]), is_baseless))


def bursts(db: Connection, site: Site, until: datetime | None) -> Sequence[Wave]:
    query = select(wave).where(WAVE.site_id == site.id, WAVE.cause == "burst").order_by(WAVE.time)
    return db.execute(query.where(WAVE.time < until) if until else query).all()


def flow_alarm(db: Connection, burst: Wave, onset_within: timedelta, raised_by: datetime) -> int | None:
    """The district's alarm that began nearest this wave, and was not over when the wave was located."""
    link = tables.link.c
    tied = select(link.name).where(link.network_id == burst.network_id, link.district == tables.district.c.name)
    query = select(ALARM.id).join(tables.district).where(ALARM.site_id == burst.site_id, ~ALARM.withdrawn)
    query = query.where(
        ALARM.raised_at <= raised_by,
        ALARM.onset_at.between(burst.time - onset_within, burst.time + onset_within),
        func.coalesce(_over_at() > burst.located_at, True),
        or_(~tied.exists(), tied.where(link.name == burst.link).exists()),
    )
    return db.scalar(query.order_by(func.abs(func.extract("epoch", ALARM.onset_at - burst.time)), ALARM.id).limit(1))


def open_wave_alarm(db: Connection, burst: Wave, pipes: Sequence[str]) -> int | None:
    """An alarm that an earlier wave on one of these pipes raised, and that is still open."""
    query = select(ALARM.id).join(wave, WAVE.alarm_id == ALARM.id).where(WAVE.site_id == burst.site_id)
    is_open = func.coalesce(_over_at() > burst.located_at, True)
    return db.scalar(query.where(WAVE.time < burst.time, WAVE.link.in_(pipes), is_open).order_by(ALARM.id).limit(1))


def save_alarm(db: Connection, burst: Wave, alarm_id: int | None, **columns: object) -> int:
    """Raise an alarm of no district, or change the columns given."""
    if alarm_id is None:
        row = {"site_id": burst.site_id, "raised_at": burst.located_at, "methods": [METHOD], "run_id": burst.run_id}
        return db.execute(insert(tables.alarm).returning(ALARM.id), row | columns).scalar_one()
    db.execute(update(tables.alarm).where(ALARM.id == alarm_id).values(columns))
    return alarm_id


def tie(db: Connection, burst: Wave, alarm_id: int | None, flow_alarm_id: int | None) -> None:
    if (alarm_id, flow_alarm_id) != (burst.alarm_id, burst.flow_alarm_id):
        db.execute(update(wave).where(WAVE.id == burst.id).values(alarm_id=alarm_id, flow_alarm_id=flow_alarm_id))
    joined = update(tables.alarm).where(ALARM.id == flow_alarm_id, func.array_position(ALARM.methods, METHOD).is_(None))
    db.execute(joined.values(methods=func.array_append(ALARM.methods, METHOD)))


def incident(db: Connection, alarm_id: int) -> Incident:
    columns = (ALARM.site_id, ALARM.run_id, ALARM.onset_at, ALARM.raised_at, _over_at())
    site_id, run_id, *times = db.execute(select(*columns).where(ALARM.id == alarm_id)).one()
    return Incident(alarm_id, site_id, run_id, None, times[0], times[1], times[2], None)


def _over_at() -> Any:
    return func.least(ALARM.ended_at, case((ALARM.verdict == "dismissed", ALARM.judged_at)))
