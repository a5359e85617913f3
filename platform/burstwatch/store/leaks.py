"""Tracked leaks as alarms: each has one, which is its own or that of another method that saw it first."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Connection, Row, delete, exists, func, insert, select, update
from sqlalchemy.dialects.postgresql import insert as upsert

from burstwatch.detect.methods import TRACKER
from burstwatch.series.clock import to_time
from burstwatch.store import tables
from burstwatch.store.leak_tables import echo, leak, leak_day
from burstwatch.store.location_tables import dispatch, located_pipe, location
from burstwatch.store.sites import Site

SAME_ONSET = timedelta(days=2)
ALARM, LEAK = tables.alarm.c, leak.c
IS_OWN = ALARM.methods[1] == TRACKER
IS_FREE = ~ALARM.withdrawn & ~exists().where(LEAK.alarm_id == ALARM.id) & ~exists().where(echo.c.alarm_id == ALARM.id)


def by_number(db: Connection, site: Site, numbers: Sequence[int]) -> dict[int, Row[Any]]:
    query = select(leak, ALARM.verdict, ALARM.run_id.label("alarm_run_id")).join(tables.alarm)
    return {row.number: row for row in db.execute(query.where(LEAK.site_id == site.id, LEAK.number.in_(numbers)))}


def add(db: Connection, row: Mapping[str, Any], reason: str) -> bool:
    """Store a leak that has become an alarm, and return whether the alarm is a new one."""
    alarm_id = _first_seen_by(db, row)
    db.execute(insert(leak), {**row, "alarm_id": alarm_id or _raise(db, row, reason)})
    return alarm_id is None


def revise(db: Connection, leak_id: int, row: Mapping[str, Any]) -> None:
    db.execute(update(leak).where(LEAK.id == leak_id).values(row))


def save_days(db: Connection, leak_id: int, days: Sequence[Mapping[str, Any]]) -> None:
    """Make these its days, and write only those that differ."""
    columns = ("day", "hours", "flow_lps", "margin_lps")
    mine = leak_day.c.leak_id == leak_id
    stored = {tuple(row) for row in db.execute(select(*leak_day.c[columns]).where(mine))}
    if gone := {row[0] for row in stored} - {day["day"] for day in days}:
        db.execute(delete(leak_day).where(mine, leak_day.c.day.in_(gone)))
    if changed := [{**day, "leak_id": leak_id} for day in days if tuple(map(day.get, columns)) not in stored]:
        new = upsert(leak_day)
        replaced = {column: new.excluded[column] for column in columns[1:]}
        db.execute(new.on_conflict_do_update(index_elements=["leak_id", "day"], set_=replaced), changed)


def free_flow_alarms(db: Connection, site: Site, hours: range) -> Sequence[Any]:
    """The districts' alarms raised in these hours that are no tracked leak's, with the flow that raised each."""
    loss = tables.loss.c
    flow = select(
        func.sum(loss.flow_lps / (loss.sigma_lps * loss.sigma_lps)) / func.sum(1 / (loss.sigma_lps * loss.sigma_lps))
    )
    flow = flow.where(loss.alarm_id == ALARM.id, loss.time < ALARM.raised_at)
    query = select(
        ALARM.id, ALARM.district_id, ALARM.onset_at, ALARM.raised_at, flow.scalar_subquery().label("flow_lps")
    )
    during = (ALARM.raised_at >= to_time(hours.start)) & (ALARM.raised_at < to_time(hours.stop))
    return db.execute(query.where(ALARM.site_id == site.id, ALARM.district_id.is_not(None), during, IS_FREE)).all()


def add_echo(db: Connection, alarm_id: int, leak_id: int) -> None:
    db.execute(insert(echo), {"alarm_id": alarm_id, "leak_id": leak_id})


def searched_by_others(db: Connection, site: Site, since: datetime, until: datetime) -> list[str]:
    """The pipes that other methods sent crews to."""
    sent = dispatch.c
    query = select(sent.pipe).where(sent.site_id == site.id, sent.method != TRACKER)
    return list(db.scalars(query.where(sent.time.between(since, until))))


def last_pipe(db: Connection, alarm_id: int) -> str | None:
    """The likeliest pipe when the tracker last wrote a location for this alarm."""
    query = select(located_pipe.c.pipe).select_from(location.join(located_pipe))
    query = query.where(location.c.alarm_id == alarm_id, location.c.method == TRACKER, located_pipe.c.rank == 1)
    return db.scalar(query.order_by(location.c.located_at.desc()).limit(1))


def withdraw_after(db: Connection, site: Site, hour: int) -> None:
    """Undo what was found after this hour. The tracker's own alarms wait to be raised again under their ids."""
    time, mine = to_time(hour), ALARM.site_id == site.id
    db.execute(delete(leak).where(LEAK.site_id == site.id, LEAK.raised_at > time))
    db.execute(delete(echo).where(echo.c.alarm_id == ALARM.id, mine, ALARM.raised_at >= time))
    later = (location.c.method == TRACKER) & (location.c.located_at > time)
    db.execute(delete(location).where(location.c.alarm_id == ALARM.id, mine, later))
    ended = {"withdrawn": True, "ended_at": ALARM.raised_at, "stopped_at": ALARM.raised_at}
    db.execute(update(tables.alarm).where(mine, IS_OWN, IS_FREE).values(ended))


def drop_withdrawn(db: Connection, site: Site, hour: int) -> None:
    """Delete the tracker's withdrawn alarms that it has passed without raising, except those with a verdict."""
    passed = ALARM.withdrawn & ALARM.verdict.is_(None) & (ALARM.raised_at < to_time(hour) - SAME_ONSET)
    db.execute(delete(tables.alarm).where(ALARM.site_id == site.id, IS_OWN, passed))


def _first_seen_by(db: Connection, row: Mapping[str, Any]) -> int | None:
    """An open alarm of another method that fits the leak's district and onset."""
    now, onset = row["raised_at"], row["onset_at"]
    near = ALARM.onset_at.between(onset - SAME_ONSET, onset + SAME_ONSET)
    query = select(ALARM.id).where(
        ALARM.site_id == row["site_id"],
        IS_FREE & ~IS_OWN & (ALARM.raised_at <= now) & func.coalesce(ALARM.ended_at > now, True),
        near if row["sudden"] else (ALARM.onset_at >= onset - SAME_ONSET) & ALARM.district_id.is_not(None),
    )
    if row["district_id"]:
        query = query.where(func.coalesce(ALARM.district_id == row["district_id"], True))
    return db.scalar(query.order_by(func.abs(func.extract("epoch", ALARM.onset_at - onset)), ALARM.id).limit(1))


def _raise(db: Connection, row: Mapping[str, Any], reason: str) -> int:
    """An alarm of no district, so that no district's detector takes it for its own."""
    now = row["raised_at"]
    alarm = {name: row[name] for name in ("site_id", "raised_at", "onset_at", "flow_lps", "margin_lps", "run_id")}
    alarm |= {"methods": [TRACKER], "reason": reason, "withdrawn": False, "ended_at": None, "stopped_at": None}
    former = select(ALARM.id).where(ALARM.site_id == row["site_id"], IS_OWN, ALARM.withdrawn)
    former = former.where(ALARM.raised_at.between(now - SAME_ONSET, now + SAME_ONSET))
    nearest = func.abs(func.extract("epoch", ALARM.raised_at - now)), func.abs(ALARM.flow_lps - row["flow_lps"])
    if alarm_id := db.scalar(former.order_by(*nearest).limit(1)):
        db.execute(update(tables.alarm).where(ALARM.id == alarm_id).values(alarm))
        return alarm_id
    return db.execute(insert(tables.alarm).returning(ALARM.id), alarm).scalar_one()
