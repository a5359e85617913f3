"""Alarms, the water that each lost, and what the operator made of them."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, delete, func, insert, select, update

from burstwatch.detect.alarm import Alarm, Vigil
from burstwatch.detect.baseline import Baseline
from burstwatch.detect.policy import SAME_ALARM_H
from burstwatch.detect.watch import Model, Scored
from burstwatch.errors import BurstwatchError
from burstwatch.series.clock import HOUR_US, to_hour, to_time
from burstwatch.store import tables
from burstwatch.store.bulk import copy_in
from burstwatch.store.runs import Run
from burstwatch.store.sites import District

ALARM = tables.alarm.c
LARGEST_ID = 2**31 - 1


def load(db: Connection, district: District, withdrawn: bool = False) -> list[Alarm]:
    query = select(tables.alarm).where(ALARM.district_id == district.id, ALARM.withdrawn == withdrawn)
    return [_alarm(row) for row in db.execute(query.order_by(ALARM.raised_at))]


def save(db: Connection, district: District, scored: Scored, models: Mapping[str, Model], run: Run) -> None:
    """Store the alarms that were open in these hours, and give the new ones their ids."""
    loss = tables.loss.c
    for alarm, hours in scored.losses.items():
        row = _row(alarm)
        is_new = alarm.raised > scored.start
        if is_new:
            row |= {"site_id": district.site_id, "district_id": district.id}
            row |= {"model_id": models[alarm.methods[0]].id, "run_id": run.id}
        if alarm.id is None:
            alarm.id = db.execute(insert(tables.alarm).returning(ALARM.id), row).scalar_one()
        else:
            db.execute(update(tables.alarm).where(ALARM.id == alarm.id), row)
        if hours:
            outdated = loss.time >= to_time(0 if is_new else min(hours))
            db.execute(delete(tables.loss).where(loss.alarm_id == alarm.id, outdated))
            flow_lps, sigma_lps = np.array(list(hours.values())).T
            time = np.array(list(hours)) * HOUR_US
            copy_in(
                db, tables.loss, [{"alarm_id": alarm.id, "time": time, "flow_lps": flow_lps, "sigma_lps": sigma_lps}]
            )


def withdraw_from(db: Connection, district: District, hour: int) -> int:
    """Withdraw the alarms raised after this hour, and return the hour from which they can be raised again.

    An alarm's state is kept only as it stands now, so one that was open at `hour` goes back to before it was raised.
    """
    for alarm in reversed(load(db, district)):
        if alarm.ended is None or alarm.ended >= hour:
            hour = min(hour, alarm.raised - 1)
    now = select(tables.district.c.scored_until).where(tables.district.c.id == district.id).scalar_subquery()
    later = (ALARM.district_id == district.id) & (ALARM.raised_at > to_time(hour))
    ended = {"ended_at": func.coalesce(ALARM.ended_at, now), "stopped_at": func.coalesce(ALARM.stopped_at, now)}
    db.execute(update(tables.alarm).where(later).values(withdrawn=True, vigil=None, **ended))
    return hour


def drop_withdrawn(db: Connection, district: District, scored_until: int) -> None:
    """Delete the withdrawn alarms that scoring has passed without raising, except those with a verdict."""
    passed = ALARM.withdrawn & ALARM.verdict.is_(None) & (ALARM.raised_at < to_time(scored_until - SAME_ALARM_H))
    db.execute(delete(tables.alarm).where(ALARM.district_id == district.id, passed))


def site_of(db: Connection, alarm_id: int) -> tuple[int, str]:
    """The id and the name of an alarm's site."""
    query = select(tables.site.c.id, tables.site.c.name).select_from(tables.alarm.join(tables.site))
    query = query.where(ALARM.id == alarm_id, ~ALARM.withdrawn | ALARM.verdict.is_not(None))
    if abs(alarm_id) > LARGEST_ID or not (site := db.execute(query).one_or_none()):
        raise BurstwatchError(f"There is no alarm {alarm_id}: `burstwatch sql 'select * from alarms'` lists them.")
    return site.id, site.name


def judge(db: Connection, alarm_id: int, verdict: str, note: str | None) -> None:
    now = select(tables.district.c.scored_until).where(tables.district.c.id == ALARM.district_id).scalar_subquery()
    judged_at = func.coalesce(now, ALARM.raised_at)  # an alarm that a wave raised has no district
    this = update(tables.alarm).where(ALARM.id == alarm_id)
    db.execute(this.where(ALARM.verdict.is_distinct_from(verdict)).values(verdict=verdict, judged_at=judged_at))
    db.execute(this.values(note=func.coalesce(note, ALARM.note)))


def _row(alarm: Alarm) -> dict[str, Any]:
    times = {name: getattr(alarm, name) for name in ("raised", "onset", "stopped", "ended")}
    return (
        {f"{name}_at": None if hour is None else to_time(hour) for name, hour in times.items()}
        | {name: getattr(alarm, name) for name in ("flow_lps", "margin_lps", "methods", "probability", "reason")}
        | {"vigil": asdict(alarm.vigil) if alarm.vigil else None, "withdrawn": False}
    )


def _alarm(row: Row[Any]) -> Alarm:
    def hour(time: datetime | None) -> int | None:
        return to_hour(time) if time else None

    state = None if row.ended_at else row.vigil
    return Alarm(
        to_hour(row.raised_at),
        to_hour(row.onset_at),
        row.flow_lps,
        row.margin_lps,
        row.methods,
        row.reason,
        Vigil(**state | {"baseline": Baseline(**state["baseline"])}) if state else None,
        row.probability,
        hour(row.stopped_at),
        hour(row.ended_at),
        row.verdict,
        hour(row.judged_at),
        row.id,
    )
