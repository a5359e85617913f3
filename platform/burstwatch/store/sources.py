"""The databases that a site pulls its readings from, and how far each has been pulled."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection, delete, func, insert, select, update
from sqlalchemy.dialects.postgresql import insert as upsert

from burstwatch.site.sources import SourceSection
from burstwatch.store import tables
from burstwatch.store.site_tables import pull, source
from burstwatch.store.sites import Site

SOURCE, PULL = source.c, pull.c
SCHEDULING = {"every_minutes", "look_back_hours", "timeout_s", "url_variable"}  # These do not change what is read.


@dataclass(frozen=True)
class StoredSource:
    id: int
    site: str
    name: str
    section: SourceSection
    pulled_until: datetime | None
    sensor_ids: Collection[int]
    tried_at: datetime | None
    succeeded_at: datetime | None
    error: str | None

    def is_due(self, now: datetime) -> bool:
        return not self.tried_at or now - self.tried_at >= timedelta(minutes=self.section.every_minutes)


def of_site(db: Connection, site: str | None = None) -> list[StoredSource]:
    """Or of every site."""
    query = select(source, tables.site.c.name.label("site")).join(tables.site).order_by("site", SOURCE.name)
    rows = [dict(row) for row in db.execute(query.where(tables.site.c.name == site) if site else query).mappings()]
    for row in rows:
        del row["site_id"]
        row["section"] = SourceSection.model_validate(row.pop("settings"))
    return [StoredSource(**row) for row in rows]


def save(db: Connection, site: Site, sections: Mapping[str, SourceSection]) -> None:
    """Give the site just these. One whose query or options have changed is read again from its start."""
    known = {one.name: one.section for one in of_site(db, site.name)}
    db.execute(delete(source).where(SOURCE.site_id == site.id, SOURCE.name.not_in(list(sections))))
    for name, section in sections.items():
        if (old := known.get(name)) == section:
            continue
        columns = {"settings": section.model_dump(mode="json", by_alias=True, exclude_unset=True), "tried_at": None}
        if old and old.model_dump(exclude=SCHEDULING) != section.model_dump(exclude=SCHEDULING):
            columns["pulled_until"] = None
        statement = upsert(source).values(site_id=site.id, name=name, **columns)
        db.execute(statement.on_conflict_do_update(index_elements=["site_id", "name"], set_=columns))


def note_try(db: Connection, one: StoredSource, error: str | None) -> None:
    outcome = {"error": error} if error else {"error": None, "succeeded_at": func.clock_timestamp()}
    db.execute(update(source).where(SOURCE.id == one.id).values(tried_at=func.clock_timestamp(), **outcome))


def note_pulled(db: Connection, one: StoredSource, until: datetime, sensor_ids: Collection[int]) -> None:
    """Unless its section has been changed meanwhile."""
    if one.section in [now.section for now in of_site(db, one.site) if now.id == one.id]:
        columns = {"pulled_until": func.greatest(SOURCE.pulled_until, until), "sensor_ids": sorted(sensor_ids)}
        db.execute(update(source).where(SOURCE.id == one.id).values(columns))


def note_load(db: Connection, one: StoredSource, load_id: int, first_at: datetime) -> None:
    db.execute(insert(pull).values(source_id=one.id, load_id=load_id, first_at=first_at))


def go_back_for_unloaded(db: Connection, one: StoredSource) -> None:
    """So the rows of a pull that was undone are asked for again."""
    undone = delete(pull).where(PULL.source_id == one.id, PULL.load_id.is_(None)).returning(PULL.first_at)
    if times := db.scalars(undone).all():
        has_pulled = (SOURCE.id == one.id) & SOURCE.pulled_until.is_not(None)
        db.execute(update(source).where(has_pulled).values(pulled_until=func.least(SOURCE.pulled_until, min(times))))
