"""Loading high-rate pressure traces. All the files of one call load, or none."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.exports.measures import KnownSensor
from burstwatch.exports.options import ReadOptions
from burstwatch.exports.readings import SensorSeries
from burstwatch.exports.transients import read_traces
from burstwatch.jobs.load.ingest import site_to_load
from burstwatch.progress import log, progress
from burstwatch.site.names import checked_name
from burstwatch.store import networks, sites, traces
from burstwatch.store.runs import Run, recorded
from burstwatch.store.sites import Site
from burstwatch.words import counted, listing


def ingest_traces(
    db: Connection, paths: Sequence[Path], site_name: str, timezone: str | None, options: ReadOptions
) -> str:
    with recorded(db, "ingest transient", checked_name(site_name)) as run, db.begin():
        site, timezone = site_to_load(db, site_name, timezone)
        known = {name: KnownSensor(sensor.kind, sensor.export_unit) for name, sensor in site.sensors.items()}
        names, count, new = set(), 0, 0
        with progress(f"Loading the traces of {site.name}", len(paths)) as advance:
            for path in paths:
                export = read_traces(path, options, timezone, known)
                for note in export.notes:
                    log.info("%s", note)
                new += save_traces(db, sites.load(db, site_name), export.series, run)
                names |= {series.name for series in export.series}
                count += sum(len(series.values) for series in export.series)
                advance(1)
        if unplaced := names - set(sites.load(db, site_name).loggers):
            log.info("%s: no node, so of no use in locating; give each an element.", listing(sorted(unplaced)))
        news = counted(new, "new trace") if new else "nothing new"
        run.detail = (
            f"Read {count:,} high-rate readings of {counted(len(names), 'logger')} into site {site.name}; {news}."
        )
    return run.detail


def save_traces(db: Connection, site: Site, all_series: Iterable[SensorSeries], run: Run) -> int:
    """Returns how many were new. A logger with no node gets the node of its own name, if there is one."""
    network, new, replaced = networks.load(db, site), 0, 0
    for series in all_series:
        sensor = site.sensors.get(series.name)
        if sensor and sensor.kind != series.kind:
            raise BurstwatchError(
                f"Sensor {series.name!r} of site {site.name!r} measures {sensor.kind}, and its trace {series.kind}: "
                "correct the site's sensors file, or the trace's header."
            )
        if not sensor or not sensor.element:
            node = series.name if network and series.name in network.node_names else None
            sensor = sites.save_sensor(db, site, checked_name(series.name), series.kind, element=node)
        if (overlapped := traces.save(db, sensor, series.trace, run)) is not None:
            new, replaced = new + 1, replaced + overlapped
    if replaced:
        log.info("%d earlier traces of the same loggers and time are replaced.", replaced)
    return new
