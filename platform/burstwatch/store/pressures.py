"""How far a site's pressures have been watched, with which models, and which loggers were at fault."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, delete, func, insert, select, text, update
from sqlalchemy.dialects.postgresql import insert as upsert

from burstwatch.arrays import Arrays
from burstwatch.observed.faults import LoggerFault
from burstwatch.series.clock import to_hour, to_time
from burstwatch.store import tables
from burstwatch.store.cache import from_npz, to_npz
from burstwatch.store.pressure_tables import logger_fault, pressure_model, pressure_watch
from burstwatch.store.runs import Run
from burstwatch.store.sites import Site

WATCH, MODEL, FAULT = pressure_watch.c, pressure_model.c, logger_fault.c
STATE = """
select watched, shown.scored_until, shown.judged_until, silent_since, told
from pressure_watch shown join store.pressure_watch on site_id = :site_id
where site = :site"""


class Spell(NamedTuple):
    fault: LoggerFault
    since: int
    until: int | None


def scored_until(db: Connection, site: Site) -> int | None:
    time = db.scalar(select(WATCH.scored_until).where(WATCH.site_id == site.id))
    return time and to_hour(time)


def set_scored_until(db: Connection, site: Site, hour: int, judged: int | None = None) -> None:
    row = {"scored_until": to_time(hour)} | ({"judged_until": to_time(judged)} if judged else {})
    db.execute(upsert(pressure_watch).values(site_id=site.id, **row).on_conflict_do_update(None, ["site_id"], set_=row))


def note_silence(db: Connection, site: Site, since: datetime | None) -> None:
    db.execute(update(pressure_watch).where(WATCH.site_id == site.id).values(silent_since=since))


def state(db: Connection, site: Site) -> Row[Any] | None:
    """Whether the site's pressures are watched, and what people last heard of that."""
    return db.execute(text(STATE), {"site": site.name, "site_id": site.id}).one_or_none()


def note_told(db: Connection, site: Site, told: str) -> None:
    db.execute(update(pressure_watch).where(WATCH.site_id == site.id).values(told=told))


def models(db: Connection, site: Site) -> tuple[int, list[Arrays]]:
    """The hour of the latest training, or 0, and its models."""
    mine = MODEL.site_id == site.id
    latest = MODEL.trained_until == select(func.max(MODEL.trained_until)).where(mine).scalar_subquery()
    rows = db.execute(select(MODEL.trained_until, MODEL.arrays).where(mine, latest).order_by(MODEL.part)).all()
    return (to_hour(rows[0].trained_until) if rows else 0), [from_npz(row.arrays) for row in rows]


def save_models(db: Connection, site: Site, hour: int, fitted: Sequence[Arrays], run: Run) -> None:
    for part, model in enumerate(fitted):
        row = {"site_id": site.id, "trained_until": to_time(hour), "part": part, "run_id": run.id}
        about = {"loggers": len(model["loggers"]), "limit_m": float(model["limit_m"]), "arrays": to_npz(model)}
        db.execute(insert(pressure_model), row | about)


def spells(db: Connection, site: Site) -> list[Spell]:
    query = select(logger_fault, tables.sensor.c.name).join(tables.sensor).where(tables.sensor.c.site_id == site.id)
    return [
        Spell(
            LoggerFault(row.name, row.kind, row.value, row.text), to_hour(row.since), row.until and to_hour(row.until)
        )
        for row in db.execute(query.order_by("name", "kind", "since"))
    ]


def save_faults(db: Connection, site: Site, hour: int, faults: Sequence[LoggerFault]) -> None:
    """These hold from this hour on, and no others."""
    new = {(fault.sensor, fault.kind): fault for fault in faults}
    for old in (spell.fault for spell in spells(db, site) if not spell.until):
        found = new.get((old.sensor, old.kind))
        if found and found.confirms(old):
            del new[old.sensor, old.kind]
        else:
            this = (FAULT.sensor_id == site.sensors[old.sensor].id) & (FAULT.kind == old.kind) & FAULT.until.is_(None)
            db.execute(update(logger_fault).where(this).values(until=to_time(hour)))
    for fault in new.values():
        row = {"sensor_id": site.sensors[fault.sensor].id, "kind": fault.kind, "since": to_time(hour)}
        db.execute(insert(logger_fault), row | {"value": fault.value, "text": fault.text})


def forget_all(db: Connection, site: Site) -> None:
    forget_from(db, site, 0)
    db.execute(delete(pressure_watch).where(WATCH.site_id == site.id))


def forget_faults_from(db: Connection, site: Site, hour: int) -> None:
    time, mine = to_time(hour), FAULT.sensor_id.in_([sensor.id for sensor in site.sensors.values()])
    db.execute(delete(logger_fault).where(mine, FAULT.since >= time))
    db.execute(update(logger_fault).where(mine, FAULT.until >= time).values(until=None))


def forget_from(db: Connection, site: Site, hour: int) -> None:
    time = to_time(hour)
    db.execute(delete(pressure_model).where(MODEL.site_id == site.id, MODEL.trained_until >= time))
    forget_faults_from(db, site, hour)
    db.execute(
        update(pressure_watch).where(WATCH.site_id == site.id, WATCH.judged_until > time).values(judged_until=time)
    )
    set_scored_until(db, site, hour)
