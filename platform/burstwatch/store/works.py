"""Planned works, with each of their periods written out."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, delete, func, insert, select, update

from burstwatch.arrays import Indices
from burstwatch.errors import BurstwatchError
from burstwatch.series.clock import HOUR_US, NO_HOURS, to_hour, to_us
from burstwatch.site.works import Works
from burstwatch.store import tables
from burstwatch.store.bulk import copy_in
from burstwatch.store.columns import LARGEST_ID
from burstwatch.store.desk_tables import works, works_period
from burstwatch.store.sites import District, Site
from burstwatch.store.timescale import among

WORKS, PERIOD = works.c, works_period.c


@dataclass(frozen=True)
class PlannedHours:
    by_district: Mapping[int | None, Indices]  # in order. Under None, those of the whole site

    def of(self, district: District | None) -> Indices:
        return np.union1d(*(self.by_district.get(key, NO_HOURS) for key in (None, district.id if district else None)))

    def at(self, site: Site, sensor: str) -> Indices:
        """Those of the districts that a sensor belongs to."""
        its = [
            self.of(district)
            for district in (site.districts.values() if self.by_district else ())
            if len(site.districts) == 1 or any(member.sensor == sensor for member in district.members)
        ]
        return np.unique(np.concatenate([self.of(None), *its]))


def hours(db: Connection, site: Site) -> PlannedHours:
    query = select(WORKS.district_id, PERIOD.since, PERIOD.until).join(works_period).where(WORKS.site_id == site.id)
    found = defaultdict[int | None, list[int]](list)
    for district_id, since, until in db.execute(query):
        found[district_id] += range(to_hour(since), -(-to_us(until) // HOUR_US))
    return PlannedHours({key: np.unique(its) for key, its in found.items()})


def save(db: Connection, site: Site, planned: Works, who: str | None) -> tuple[int, bool]:
    """Returns their id, and whether they are new."""
    row = asdict(planned) | {"site_id": site.id}
    row["district_id"] = site.districts[str(name)].id if (name := row.pop("district")) else None
    if known := db.scalar(select(WORKS.id).filter_by(**row)):
        db.execute(update(works).where(WORKS.id == known).values(who=func.coalesce(WORKS.who, who)))
        return known, False
    works_id = db.execute(insert(works).values(**row, who=who).returning(WORKS.id)).scalar_one()
    since, until = np.array([list(map(to_us, period)) for period in planned.periods(site.timezone)]).T
    copy_in(db, works_period, [{"works_id": works_id, "since": since, "until": until}])
    return works_id, True


def find(db: Connection, works_id: int) -> Row[Any]:
    """With the name of their site."""
    query = select(works, tables.site.c.name.label("site")).join(tables.site).where(WORKS.id == works_id)
    if abs(works_id) > LARGEST_ID or not (row := db.execute(query).one_or_none()):
        raise BurstwatchError(f"There are no works {works_id}: the view planned_works lists them.")
    return row


def end(db: Connection, works_id: int, time: datetime) -> None:
    """Cut short the period that is under way, and drop those to come."""
    theirs = PERIOD.works_id == works_id
    db.execute(delete(works_period).where(theirs, PERIOD.since >= time))
    db.execute(update(works_period).where(theirs, PERIOD.until > time).values(until=time))
    db.execute(update(works).where(WORKS.id == works_id, WORKS.until > time).values(until=time))
    db.execute(update(works).where(WORKS.id == works_id, WORKS.ends_at > time).values(ends_at=time))


def remove(db: Connection, works_id: int) -> None:
    db.execute(delete(works).where(WORKS.id == works_id))


def hold(db: Connection, works_ids: Sequence[int], load_id: int) -> None:
    """Note that a file has them."""
    db.execute(
        update(works).where(among(WORKS.id, works_ids)).values(load_ids=func.array_append(WORKS.load_ids, load_id))
    )


def release(db: Connection, site: Site, load_id: int) -> None:
    """Delete those that only this load had. One that it brought first now counts as added by the next to have it."""
    mine, load = WORKS.site_id == site.id, tables.load.c
    next_load = func.array_remove(WORKS.load_ids, load_id, type_=WORKS.load_ids.type)[1].label("id")
    passed = select(next_load).where(mine, WORKS.who.is_(None), WORKS.load_ids[1] == load_id).subquery()
    gained = select(passed.c.id, func.count().label("rows")).group_by(passed.c.id).subquery()
    db.execute(update(tables.load).where(load.id == gained.c.id).values(added=load.added + gained.c.rows))
    db.execute(update(works).where(mine).values(load_ids=func.array_remove(WORKS.load_ids, load_id)))
    db.execute(delete(works).where(mine, WORKS.who.is_(None), func.cardinality(WORKS.load_ids) == 0))
