"""Where each alarm's burst was thought to be."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from sqlalchemy import Connection, delete, select
from sqlalchemy.dialects.postgresql import insert

from burstwatch.alarms.incident import Alarm
from burstwatch.observed.places import Candidate
from burstwatch.series.clock import to_hour, to_time
from burstwatch.store import tables
from burstwatch.store.location_tables import located_pipe, location
from burstwatch.store.sites import Site

ALARM, LOCATION = tables.alarm.c, location.c


def forget_outdated(db: Connection, site: Site) -> None:
    """Delete the locations of alarms that a replay has raised anew."""
    raised_anew = (ALARM.id == LOCATION.alarm_id) & (ALARM.run_id != LOCATION.alarm_run_id)
    db.execute(delete(location).where(ALARM.site_id == site.id, raised_anew))


def forget_after(db: Connection, site: Site, method: str, hour: int) -> None:
    later = (LOCATION.method == method) & (LOCATION.located_at > to_time(hour))
    db.execute(delete(location).where(LOCATION.alarm_id == ALARM.id, ALARM.site_id == site.id, later))


def latest(db: Connection, site: Site, method: str) -> dict[int | None, tuple[int, str | None]]:
    """By alarm: the hour at which this method last located it, and the likeliest pipe."""
    first = (located_pipe.c.location_id == LOCATION.id) & (located_pipe.c.rank == 1)
    query = select(LOCATION.alarm_id, LOCATION.located_at, located_pipe.c.pipe).join(tables.alarm)
    query = query.outerjoin(located_pipe, first).where(ALARM.site_id == site.id, LOCATION.method == method)
    return {alarm_id: (to_hour(time), pipe) for alarm_id, time, pipe in db.execute(query.order_by("located_at"))}


def save(
    db: Connection,
    alarm: Alarm,
    method: str,
    hour: int,
    pipes: Sequence[Candidate],
    doubt: str | None,
    origin: Mapping[str, object],
) -> None:
    """Store one answer, unless there is one of that hour. One with no pipes records that there was none to give."""
    row = {"alarm_id": alarm.id, "alarm_run_id": alarm.run_id, "method": method, "located_at": to_time(hour)}
    statement = insert(location).on_conflict_do_nothing().returning(LOCATION.id)
    if (location_id := db.scalar(statement, {**row, "doubt": doubt, **origin})) and pipes:
        db.execute(insert(located_pipe), [asdict(pipe) | {"location_id": location_id} for pipe in pipes])
