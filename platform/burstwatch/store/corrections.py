"""Hours whose balance late or corrected readings have changed, until they are scored again."""

from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection, delete, func, insert, select

from burstwatch.series.clock import to_hour, to_time
from burstwatch.store.operation_tables import correction
from burstwatch.store.sites import District


@dataclass(frozen=True)
class Correction:
    ids: Sequence[int]  # only these rows are settled, since a load may add more meanwhile
    hours: range
    retraction: str | None  # for the alarms that are not raised again, unless only readings have changed


def note(db: Connection, district: District, hours: range, retraction: str | None = None) -> None:
    span = {"since": to_time(hours.start), "until": to_time(hours.stop)}
    db.execute(insert(correction).values(district_id=district.id, retraction=retraction, **span))


def pending(db: Connection, districts: Sequence[District]) -> dict[int, Correction]:
    """By district id."""
    row = correction.c
    query = select(
        row.district_id, func.array_agg(row.id), func.min(row.since), func.max(row.until), func.max(row.retraction)
    )
    query = query.where(row.district_id.in_([district.id for district in districts])).group_by(row.district_id)
    return {
        key: Correction(ids, range(to_hour(since), to_hour(until)), why)
        for key, ids, since, until, why in db.execute(query)
    }


def settle(db: Connection, done: Correction) -> None:
    db.execute(delete(correction).where(correction.c.id.in_(done.ids)))
