"""Loading high-rate pressure traces."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.exports.measures import KnownSensor
from burstwatch.exports.readings import SensorSeries
from burstwatch.exports.transients import read_traces
from burstwatch.jobs.load.ingest import under_own_names
from burstwatch.jobs.load.loaded import Loaded, Request, RowCounts
from burstwatch.jobs.load.moves import at_their_places
from burstwatch.progress import log
from burstwatch.site.names import checked_name
from burstwatch.store import loads, networks, sites, traces
from burstwatch.store.loads import SavedRows
from burstwatch.store.runs import Run
from burstwatch.store.sites import Site
from burstwatch.words import counted, listing


def load_traces(db: Connection, request: Request) -> Loaded:
    site = request.site
    known = {name: KnownSensor(sensor.kind, sensor.export_unit) for name, sensor in site.by_any_name.items()}
    export = read_traces(request.path, request.options, request.timezone, known, request.screening.traces)
    for note in export.notes:
        log.info("%s", note)
    series = list(at_their_places(site, under_own_names(site, export.series)))
    saved = save_traces(db, site, series, request.run)
    if unplaced := saved.keys() - sites.load(db, site.name).loggers.keys():
        log.info("%s: no node, so of no use in locating; give each an element.", listing(sorted(unplaced)))
    changes = [
        RowCounts(
            name, name not in site.sensors, sum(len(s.values) for s in series if s.name == name), its.added, its.changed
        )
        for name, its in saved.items()
    ]
    times_us = [int(time_us) for one in series for time_us in one.trace.time_us[[0, -1]]]
    ids = loads.to_ranges(number for its in saved.values() for number in its.ids)
    span_us = range(min(times_us), max(times_us) + 1) if times_us else range(0)
    return Loaded(changes, span_us, undo={"traces": ids})


def save_traces(db: Connection, site: Site, all_series: Sequence[SensorSeries], run: Run) -> dict[str, SavedRows]:
    """By logger. One with no node gets the node of its own name, if there is one."""
    network, saved = networks.load(db, site), defaultdict[str, SavedRows](SavedRows)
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
        traces.save(db, sensor, series.trace, run, saved[series.name])
    if replaced := sum(its.changed for its in saved.values()):
        log.info("Loading this replaces %s of the same loggers and time.", counted(replaced, "earlier trace"))
    return saved
