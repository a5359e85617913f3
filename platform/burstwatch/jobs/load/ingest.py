"""Loading exports of readings. All the files of one call load, or none does."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from sqlalchemy import Connection

from burstwatch.exports.measures import KnownSensor
from burstwatch.exports.options import ReadOptions
from burstwatch.exports.readings import ExportedSeries, SensorSeries, read_readings
from burstwatch.exports.weather import read_weather
from burstwatch.jobs.load.balance import update_balances
from burstwatch.jobs.load.repeated_hour import in_its_pass
from burstwatch.jobs.load.site import require_origin, watch_each_flow
from burstwatch.observed.sensors import HEAD_KINDS
from burstwatch.progress import Advance, log, progress
from burstwatch.series import quality
from burstwatch.series.clock import HOUR_US, to_instant
from burstwatch.series.hourly import latest_step_us
from burstwatch.site.names import checked_name, checked_timezone
from burstwatch.store import readings, sites
from burstwatch.store.runs import recorded
from burstwatch.store.sites import Sensor, Site
from burstwatch.words import counted, listing

READINGS_AT_ONCE = 1_000_000  # bounds the memory


def ingest_readings(
    db: Connection, paths: Sequence[Path], name: str, zone: str | None, options: ReadOptions, contents: str = "readings"
) -> str:
    """`contents` is "readings", or "weather" for a weather station's."""
    job = "ingest" if contents == "readings" else f"ingest {contents}"
    with recorded(db, job, checked_name(name)) as run, db.begin():
        site, timezone = site_to_load(db, name, zone)
        count, changed = 0, dict[str, range]()
        for path in paths:
            export = _read(path, site, timezone, options, contents)
            remember(db, site, contents, export.settled, options)
            for note in export.notes:
                log.info("%s", note)
            count += sum(len(series.values) for series in export.series)
            series = [in_its_pass(db, site, one, timezone) for one in export.series]
            for sensor, span in save_series(db, site, series).items():
                changed[sensor] = _hull(changed.get(sensor, range(0)), span)
            site = sites.load(db, site.name)
        settle(db, site, changed)
        touched = sum(map(bool, changed.values()))
        news = f"new or corrected for {touched}" if touched else "nothing new"
        run.detail = (
            f"Read {counted(count, 'reading')} of {counted(len(changed), 'sensor')} into site {site.name}; {news}."
        )
    return run.detail


def site_to_load(db: Connection, name: str, timezone: str | None) -> tuple[Site, str]:
    """The site, made if need be and locked, and the zone in which to read times that name none."""
    timezone = checked_timezone(timezone) if timezone else None
    sites.lock(db, name)
    site = sites.find(db, name)
    require_origin(site, "measured")
    if site is None:
        site = sites.save(db, name, timezone or "UTC")
        log.info("New site %s, on %s%s.", name, site.timezone, "" if timezone else " since no --tz was given")
    elif timezone and timezone != site.timezone:
        log.info("Times are read as %s this once; the site's own clock stays %s.", timezone, site.timezone)
    return site, timezone or site.timezone


def remembered(site: Site, contents: str) -> ReadOptions:
    """The options of the site's earlier files of these contents; each kind comes from a system of its own."""
    return ReadOptions(**site.read_options.get(contents, {}))


def remember(db: Connection, site: Site, contents: str, *options: ReadOptions) -> None:
    """Later options win. A start is never kept, since the next export would overwrite this one."""
    kept = {
        name: value for each in (remembered(site, contents), *options) for name, value in asdict(each).items() if value
    }
    kept.pop("start", None)
    sites.remember_options(db, site, {**site.read_options, contents: kept})


def save_series(db: Connection, site: Site, all_series: Sequence[SensorSeries]) -> dict[str, range]:
    """Check and store readings, and return the microseconds that changed for each sensor."""
    changed = {}
    with progress(f"Loading {site.name}", sum(len(series.values) for series in all_series)) as advance:
        for series in all_series:
            columns: dict[str, object] = {"export_unit": series.export_unit}
            if series.last_total:
                total_at, total_m3 = series.last_total
                columns |= {"total_at": to_instant(total_at.astype("M8[us]").astype(np.int64)), "total_m3": total_m3}
            sensor = sites.save_sensor(db, site, checked_name(series.name), series.kind, **columns)
            changed[series.name] = _save_trace(db, site, sensor, series, advance)
    return changed


def settle(db: Connection, site: Site, changed: dict[str, range]) -> None:
    """Bring the districts up to date with the readings that changed."""
    site = watch_each_flow(db, sites.load(db, site.name))
    if late := [district.name for district in update_balances(db, site, changed) if district.scored_until]:
        log.info("Past hours of %s have changed, and the next `score` scores them again.", listing(late))
    ahead = [name for name in changed if (last := site.sensors[name].last_at) and last > datetime.now(UTC)]
    if ahead and site.origin == "measured":
        log.info("%s has readings stamped in the future: check the export's clock and zone.", ahead[0])


def _read(path: Path, site: Site, timezone: str, options: ReadOptions, contents: str) -> ExportedSeries:
    if contents == "weather":
        return read_weather(path, options, timezone, remembered(site, contents))
    known = {name: _known(sensor) for name, sensor in site.sensors.items()}
    return read_readings(path, options, timezone, known, remembered(site, contents))


def _save_trace(db: Connection, site: Site, sensor: Sensor, series: SensorSeries, advance: Advance) -> range:
    changed = range(0)
    whole = series.trace
    for first in range(0, len(whole), READINGS_AT_ONCE):
        new = whole[first : first + READINGS_AT_ONCE]
        # New readings can end a gap or change a flag just before them, and are the past of those after them.
        since_us = (int(new.time_us[0]) - quality.LONGEST_FILL_US) // HOUR_US * HOUR_US
        until_us = (int(new.time_us[-1]) + quality.CONTEXT_US) // HOUR_US * HOUR_US
        stored = readings.load(db, sensor, since_us - quality.CONTEXT_US, until_us)
        merged = stored.measured().updated(new)
        is_watched = sensor.element or sensor.kind in HEAD_KINDS
        if is_watched and len(replaced := stored.measured()[~stored.measured().agrees(merged, flags=False)]):
            sites.note_corrected(db, site, to_instant(replaced.time_us[0]))
        stored = stored.since(since_us)
        stored = stored[stored.time_us <= merged.time_us[-1]]
        changed = _hull(changed, readings.replace(db, sensor, stored, quality.check(merged, sensor.kind, since_us)))
        readings.note_extent(db, sensor, int(new.time_us[0]), int(merged.time_us[-1]), latest_step_us(merged))
        advance(len(new))
    return changed


def _known(sensor: Sensor) -> KnownSensor:
    if sensor.total_at is None or sensor.total_m3 is None:
        return KnownSensor(sensor.kind, sensor.export_unit)
    total_at = np.datetime64(sensor.total_at.replace(tzinfo=None), "us")
    return KnownSensor(sensor.kind, sensor.export_unit, (total_at, sensor.total_m3))


def _hull(one: range, other: range) -> range:
    return range(min(one.start, other.start), max(one.stop, other.stop)) if one and other else one or other
