"""The findings that bore on each alarm, and the crews that it has had."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, fields, replace

from sqlalchemy import Connection, delete, select
from sqlalchemy.dialects.postgresql import insert

from burstwatch.alarms.incident import Alarm, Crew, FindingRow
from burstwatch.methods import PRESSURE, SITE_METHODS, TRANSIENT
from burstwatch.observed.places import Search
from burstwatch.series.clock import MINUTE_US, to_hour, to_instant, to_time, to_us
from burstwatch.store import tables
from burstwatch.store.finding_tables import alarm_finding
from burstwatch.store.location_tables import dispatch
from burstwatch.store.sites import District, Site

FINDING, ALARM, DISTRICT = alarm_finding.c, tables.alarm.c, tables.district.c
AS_THEY_ARE = ("method", "kind", "text", "flow_lps", "probability", "pipe")
# An alarm of the hour under way is raised again when that hour ends.
UPSERT = insert(alarm_finding).on_conflict_do_update(
    alarm_finding.primary_key, set_={name: insert(alarm_finding).excluded[name] for name in AS_THEY_ARE}
)


def load(db: Connection, site: Site, alarms: Mapping[int, Alarm]) -> None:
    """Give these alarms, by id, their sightings and their crews."""
    query = select(alarm_finding, DISTRICT.name).join(tables.alarm, ALARM.id == FINDING.alarm_id)
    query = query.outerjoin(tables.district, DISTRICT.id == FINDING.district_id)
    query = query.where(ALARM.site_id == site.id, FINDING.kind == "burst", FINDING.method.in_([PRESSURE, TRANSIENT]))
    for row in db.execute(query.order_by(FINDING.time)):
        columns = {name: getattr(row, name) for name in AS_THEY_ARE}
        found = FindingRow(minute=to_us(row.time) // MINUTE_US, district=row.name, **columns)
        alarms[row.alarm_id].sightings.setdefault(row.method, found)
    for row in db.execute(select(dispatch).where(dispatch.c.site_id == site.id).order_by(dispatch.c.time)):
        if alarm := alarms.get(row.alarm_id):
            search = Search(**{field.name: getattr(row, field.name) for field in fields(Search)})
            alarm.crews.append(Crew(row.method, to_hour(row.time), search))


def save(db: Connection, site: Site, alarm: Alarm) -> None:
    """Those that are new. The alarm must have its id."""
    if alarm.unsaved:
        rows = {(found.minute, found.method, found.kind): _row(site, alarm, found) for found in alarm.unsaved}
        db.execute(UPSERT, list(rows.values()))
    alarm.unsaved = []
    for crew in alarm.crews:
        if crew.origin is not None:
            row = {"alarm_id": alarm.id, "site_id": site.id, "time": to_time(crew.hour), "method": crew.method}
            db.execute(insert(dispatch).on_conflict_do_nothing(), {**row, **asdict(crew.search), **crew.origin})
    alarm.crews = [replace(crew, origin=None) for crew in alarm.crews]


def forget_after(db: Connection, site: Site, methods: Collection[str], hour: int) -> None:
    its = (FINDING.alarm_id == ALARM.id) & (ALARM.site_id == site.id) & FINDING.method.in_(methods)
    db.execute(delete(alarm_finding).where(its, FINDING.time > to_time(hour)))


def forget_district_after(db: Connection, district: District, hour: int) -> None:
    """Those of its flow detectors."""
    its = (FINDING.alarm_id == ALARM.id) & (ALARM.district_id == district.id) & FINDING.method.not_in(SITE_METHODS)
    db.execute(delete(alarm_finding).where(its, FINDING.time > to_time(hour)))


def _row(site: Site, alarm: Alarm, found: FindingRow) -> dict[str, object]:
    district = site.districts.get(found.district or "")
    row = {"alarm_id": alarm.id, "time": to_instant(found.minute * MINUTE_US), "district_id": district and district.id}
    return row | {name: getattr(found, name) for name in AS_THEY_ARE}
