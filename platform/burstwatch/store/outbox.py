"""The outbox. It is filled from the public views, so that people are told just what an analyst would see."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, func, insert, text, update

from burstwatch.series.clock import to_time
from burstwatch.store import tables
from burstwatch.store.operation_tables import notification
from burstwatch.store.sites import District, Site

DISTRICT = tables.district.c

# A row is a replay's if one wrote it, or if it lies in hours that a replay left for `score` to finish.
REPLAYED = """(select job = 'replay' from store.job_run where id = {row}.run_id) or coalesce({time} <= (
    select min(replayed_until) from store.district
    where site_id = :site_id and name = coalesce(alarms.district, name)
), false) as replayed"""
UNTOLD_ALARMS = f"""
select id, district, raised_at, onset_at, stopped_at, flow_lps, reason,
    {REPLAYED.format(row="alarms", time="raised_at")}
from alarms
where site = :site and not exists (select from store.notification where alarm_id = alarms.id and dispatched_at is null)
order by raised_at, district"""
UNTOLD_DISPATCHES = f"""
select alarm_id, alarms.district, time, pipe, x, y, radius_m, sent.probability, sent.flow_lps,
    {REPLAYED.format(row="sent", time="time")}
from dispatches sent left join alarms on alarms.id = alarm_id
where sent.site = :site
    and not exists (select from store.notification where alarm_id = sent.alarm_id and dispatched_at = sent.time)
order by time, alarms.district"""


@dataclass(frozen=True)
class Message:
    alarm_id: int
    dispatched_at: datetime | None
    title: str
    body: str
    status: str


def untold_alarms(db: Connection, site: Site) -> Sequence[Row[Any]]:
    return db.execute(text(UNTOLD_ALARMS), {"site": site.name, "site_id": site.id}).all()


def untold_dispatches(db: Connection, site: Site) -> Sequence[Row[Any]]:
    return db.execute(text(UNTOLD_DISPATCHES), {"site": site.name, "site_id": site.id}).all()


def add(db: Connection, site: Site, messages: Sequence[Message]) -> None:
    if messages:
        db.execute(insert(notification), [asdict(message) | {"site_id": site.id} for message in messages])


def begin_replay(db: Connection, district: District, end: int) -> None:
    """Keep quiet up to `end`, and over whatever was scored before, whichever job gets there."""
    until = func.greatest(DISTRICT.replayed_until, DISTRICT.scored_until, to_time(end))
    db.execute(update(tables.district).where(DISTRICT.id == district.id).values(replayed_until=until))


def end_replays(db: Connection, site: Site) -> None:
    passed = (DISTRICT.site_id == site.id) & (DISTRICT.scored_until >= DISTRICT.replayed_until)
    db.execute(update(tables.district).where(passed).values(replayed_until=None))
