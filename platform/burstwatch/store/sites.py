"""Sites, with their sensors and districts."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from difflib import get_close_matches
from typing import Any

from sqlalchemy import Connection, delete, func, select, text, update
from sqlalchemy.dialects.postgresql import insert

from burstwatch.errors import BurstwatchError
from burstwatch.observed.sensors import HEAD_KINDS, NETWORK_KINDS
from burstwatch.series.clock import to_hour
from burstwatch.site.file import Settings
from burstwatch.store import tables
from burstwatch.store.locks import Lock, lock_transaction
from burstwatch.store.timescale import among

BALANCE_ROLES = ("inflow", "outflow", "metered", "storage")


@dataclass(frozen=True)
class Sensor:
    id: int
    site_id: int
    name: str
    kind: str
    export_unit: str | None
    element: str | None
    first_at: datetime | None
    last_at: datetime | None
    step_s: float | None
    total_at: datetime | None
    total_m3: float | None


@dataclass(frozen=True)
class District:
    id: int
    site_id: int
    name: str
    declared: bool
    settings: Mapping[str, Any]
    roles: Mapping[str, str]  # by sensor name
    balanced: range  # the hours from the first to the last that all its meters cover
    scored_until: int | None

    def sensors(self, *roles: str) -> list[str]:
        return sorted(name for name, role in self.roles.items() if role in roles)


@dataclass(frozen=True)
class Site:
    id: int
    name: str
    timezone: str
    origin: str
    settings: Settings
    read_options: Mapping[str, Any]
    corrected_from: datetime | None
    sensors: Mapping[str, Sensor]
    districts: Mapping[str, District]  # those that are watched, in order of name

    @property
    def placed(self) -> dict[str, tuple[str, str]]:
        """The kind and element of each sensor that has a place on the network."""
        return {name: (s.kind, s.element) for name, s in self.sensors.items() if s.kind in NETWORK_KINDS and s.element}

    @property
    def pressures(self) -> dict[str, Sensor]:
        """The pressure sensors that have readings, with a node or without."""
        return {name: sensor for name, sensor in self.sensors.items() if sensor.kind in HEAD_KINDS and sensor.last_at}

    @property
    def loggers(self) -> dict[str, str]:
        """The node of each pressure sensor that has one."""
        return {name: node for name, (kind, node) in self.placed.items() if kind in HEAD_KINDS}


def names(db: Connection, origin: str | None = None) -> list[str]:
    query = select(tables.site.c.name).order_by(tables.site.c.name)
    return list(db.scalars(query.where(tables.site.c.origin == origin) if origin else query))


def find(db: Connection, name: str) -> Site | None:
    row = db.execute(select(tables.site).where(tables.site.c.name == name)).one_or_none()
    if row is None:
        return None
    sensors = db.execute(select(tables.sensor).where(tables.sensor.c.site_id == row.id)).mappings()
    by_name = {sensor["name"]: Sensor(**sensor) for sensor in sensors}
    columns = {**row._mapping, "settings": Settings.model_construct(**row.settings)}  # checked when they were stored
    return Site(**columns, sensors=dict(sorted(by_name.items())), districts=_districts(db, row.id))


def load(db: Connection, name: str) -> Site:
    if site := find(db, name):
        return site
    known = names(db)
    hint = ", ".join(get_close_matches(name, known) or known[:10])
    choose = f"choose from {hint}, or " if hint else ""
    raise BurstwatchError(f"There is no site {name!r}: {choose}make it with `burstwatch ingest FILE --site NAME`.")


def lock(db: Connection, name: str) -> None:
    """Keep other jobs from changing the site or its readings until the transaction ends."""
    lock_transaction(db, Lock.SITE, name)


def save(db: Connection, name: str, timezone: str, **columns: object) -> Site:
    """Create the site, or change the columns given."""
    if not db.scalar(text("select count(*) from pg_timezone_names where name = :zone"), {"zone": timezone}):
        raise BurstwatchError(f"The database does not know the time zone {timezone!r}: choose one like Europe/Rome.")
    columns["timezone"] = timezone
    db.execute(
        insert(tables.site).values(name=name, **columns).on_conflict_do_update(index_elements=["name"], set_=columns)
    )
    return load(db, name)


def remember_options(db: Connection, site: Site, options: Mapping[str, Any]) -> None:
    db.execute(update(tables.site).where(tables.site.c.id == site.id).values(read_options=options))


def note_corrected(db: Connection, site: Site, since: datetime) -> None:
    earliest = func.least(tables.site.c.corrected_from, since)
    db.execute(update(tables.site).where(tables.site.c.id == site.id).values(corrected_from=earliest))


def settle_corrected(db: Connection, site: Site) -> None:
    """Unless a load has since corrected earlier readings."""
    same = (tables.site.c.id == site.id) & (tables.site.c.corrected_from == site.corrected_from)
    db.execute(update(tables.site).where(same).values(corrected_from=None))


def save_sensor(db: Connection, site: Site, name: str, kind: str, **columns: object) -> Sensor:
    """Create the sensor, or change the columns given."""
    known = site.sensors.get(name)
    if known and known.kind != kind and known.last_at:
        raise BurstwatchError(
            f"Sensor {name!r} of site {site.name!r} holds {known.kind} readings, not {kind}: rename this one."
        )
    columns["kind"] = kind
    statement = insert(tables.sensor).values(site_id=site.id, name=name, **columns)
    statement = statement.on_conflict_do_update(index_elements=["site_id", "name"], set_=columns)
    return Sensor(**db.execute(statement.returning(tables.sensor)).mappings().one())


def save_district(db: Connection, site: Site, name: str, roles: Mapping[str, str], **columns: object) -> None:
    """Create the district or replace what it is made of. Its sensors must be in `site`."""
    columns["watched"] = True
    statement = insert(tables.district).values(site_id=site.id, name=name, **columns)
    statement = statement.on_conflict_do_update(index_elements=["site_id", "name"], set_=columns)
    district_id = db.execute(statement.returning(tables.district.c.id)).scalar_one()
    db.execute(delete(tables.district_sensor).where(tables.district_sensor.c.district_id == district_id))
    rows = [{"district_id": district_id, "sensor_id": site.sensors[s].id, "role": role} for s, role in roles.items()]
    db.execute(insert(tables.district_sensor), rows)


def retire_district(db: Connection, district: District) -> None:
    db.execute(update(tables.district).where(tables.district.c.id == district.id).values(watched=False))


def remove(db: Connection, site: Site) -> None:
    """Delete a site with all its rows."""
    sensors = db.scalars(select(tables.sensor.c.id).where(tables.sensor.c.site_id == site.id)).all()
    districts = db.scalars(select(tables.district.c.id).where(tables.district.c.site_id == site.id)).all()
    db.execute(delete(tables.reading).where(among(tables.reading.c.sensor_id, sensors)))
    for table in (tables.balance, tables.night, tables.score):
        db.execute(delete(table).where(among(table.c.district_id, districts)))
    db.execute(delete(tables.site).where(tables.site.c.id == site.id))


def _districts(db: Connection, site_id: int) -> dict[str, District]:
    member, sensor, district = tables.district_sensor, tables.sensor, tables.district
    roles: dict[int, dict[str, str]] = defaultdict(dict)
    members = select(member.c.district_id, sensor.c.name, member.c.role).join(sensor).where(sensor.c.site_id == site_id)
    for district_id, name, role in db.execute(members):
        roles[district_id][name] = role
    rows = db.execute(select(district).where(district.c.site_id == site_id, district.c.watched))
    return {
        row.name: District(
            row.id,
            row.site_id,
            row.name,
            row.declared,
            row.settings,
            roles[row.id],
            range(to_hour(row.balanced_from), to_hour(row.balanced_until)) if row.balanced_from else range(0),
            to_hour(row.scored_until) if row.scored_until else None,
        )
        for row in sorted(rows, key=lambda row: row.name)
    }
