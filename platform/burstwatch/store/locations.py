"""Where each alarm's burst was thought to be, and where crews were sent."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime

from sqlalchemy import Connection, case, delete, func, select
from sqlalchemy.dialects.postgresql import insert

from burstwatch.locate.crews import Search
from burstwatch.locate.pipes import Candidate
from burstwatch.store import tables
from burstwatch.store.location_tables import dispatch, located_pipe, location
from burstwatch.store.shelf import StoredShelf
from burstwatch.store.sites import Site

ALARM, LOCATION = tables.alarm.c, location.c


@dataclass(frozen=True)
class Incident:
    """An alarm, as far as locating it goes."""

    id: int
    site_id: int
    run_id: int
    district: str | None
    onset_at: datetime
    raised_at: datetime
    over_at: datetime | None  # when it was seen to have ended, or was dismissed
    located_at: datetime | None  # the last time


def forget_outdated(db: Connection, site: Site) -> None:
    """Delete the locations of alarms that a replay has raised anew."""
    raised_anew = (ALARM.id == LOCATION.alarm_id) & (ALARM.run_id != LOCATION.alarm_run_id)
    db.execute(delete(location).where(ALARM.site_id == site.id, raised_anew))


def incidents(db: Connection, site: Site, method: str) -> list[Incident]:
    """The site's alarms in the order raised, each with the last time that this method located it."""
    over_at = func.least(ALARM.ended_at, case((ALARM.verdict == "dismissed", ALARM.judged_at)))
    located_at = select(func.max(LOCATION.located_at)).where(LOCATION.alarm_id == ALARM.id, LOCATION.method == method)
    columns = (ALARM.id, ALARM.site_id, ALARM.run_id, tables.district.c.name, ALARM.onset_at, ALARM.raised_at, over_at)
    query = select(*columns, located_at.scalar_subquery()).select_from(tables.alarm.outerjoin(tables.district))
    query = query.where(ALARM.site_id == site.id, ~ALARM.withdrawn).order_by(ALARM.raised_at, ALARM.id)
    return [Incident(*row) for row in db.execute(query)]


def link_districts(db: Connection, network_id: int) -> dict[str, str]:
    """The district of each link that lies in one."""
    link = tables.link.c
    query = select(link.name, link.district).where(link.network_id == network_id, link.district.is_not(None))
    return {row.name: row.district for row in db.execute(query)}


def save(
    db: Connection,
    alarm: Incident,
    method: str,
    time: datetime,
    candidates: Sequence[Candidate],
    doubt: str | None,
    shelf: StoredShelf,
) -> bool:
    """Store one answer, and return whether it is new. One with no candidates records that there was none to give."""
    row = {"alarm_id": alarm.id, "alarm_run_id": alarm.run_id, "method": method, "located_at": time, "doubt": doubt}
    location_id = db.scalar(insert(location).on_conflict_do_nothing().returning(LOCATION.id), row | _origin(shelf))
    if location_id and candidates:
        db.execute(insert(located_pipe), [asdict(pipe) | {"location_id": location_id} for pipe in candidates])
    return location_id is not None


def dispatched_pipes(db: Connection, alarm: Incident) -> list[str]:
    return list(db.scalars(select(dispatch.c.pipe).where(dispatch.c.alarm_id == alarm.id)))


def send_crew(db: Connection, alarm: Incident, method: str, time: datetime, search: Search, shelf: StoredShelf) -> None:
    row = {"alarm_id": alarm.id, "site_id": alarm.site_id, "time": time, "method": method}
    db.execute(insert(dispatch).on_conflict_do_nothing(), row | asdict(search) | _origin(shelf))


def _origin(shelf: StoredShelf) -> dict[str, object]:
    return {"network_id": shelf.network_id, "model_ids": sorted(set(shelf.model_ids)), "run_id": shelf.run.id}
