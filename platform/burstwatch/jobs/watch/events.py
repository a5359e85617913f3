"""Reading what the methods that use a network need."""

from collections.abc import Sequence

from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.network import Network
from burstwatch.locate.scans import FEWEST_SENSORS
from burstwatch.methods import LOGGER, LOGGERS, NETWORK, TRACES, Detectors, detectors
from burstwatch.observed.event import Event, Gauge, NoEvidenceError
from burstwatch.store import networks, readings, traces
from burstwatch.store.cache import StoredCache
from burstwatch.store.sites import Site


def equipment(db: Connection, site: Site) -> list[str]:
    """What the site has of the things that methods need."""
    has = {NETWORK: networks.exists(db, site), TRACES: bool(traces.recordings(db, site, None))}
    has |= {LOGGER: bool(site.loggers), LOGGERS: len(site.loggers) >= FEWEST_SENSORS}
    return [need for need in has if has[need]]


def detectors_of(db: Connection, site: Site, names: Sequence[str] = ()) -> Detectors:
    has, budget = equipment(db, site), site.settings.false_alarms_per_month
    network = networks.load(db, site) if LOGGERS in has else None
    return detectors(names, has, network=network, loggers=site.loggers, false_alarms_per_month=budget)


def require_network(db: Connection, site: Site) -> Network:
    if not (network := networks.load(db, site)):
        raise BurstwatchError(
            f'Site {site.name!r} has no network: add `network = "FILE.inp"` to its file and run `burstwatch site`.'
        )
    return network


def read_event(db: Connection, site: Site, cache: StoredCache, onset_us: int, span_us: range) -> Event:
    read = [
        Gauge(name, *place, readings.load(db, site.sensors[name], span_us.start, span_us.stop).since(span_us.start))
        for name, place in site.placed.items()
    ]
    return Event(require_network(db, site), read, onset_us, span_us.stop, site.timezone, site.settings, cache)


def read_trace_event(db: Connection, site: Site, cache: StoredCache, onset_us: int, span_us: range) -> Event:
    """Its gauges are high-rate traces."""
    if not (trace_ids := traces.ids_within(db, site, span_us)):
        raise NoEvidenceError(
            f"Site {site.name!r} has no trace within an hour of that time: check it against the view `traces`."
        )
    return event_of(db, site, cache, trace_ids, onset_us, span_us.stop)


def event_of(db: Connection, site: Site, cache: StoredCache, ids: list[int], onset_us: int, until_us: int) -> Event:
    read = [
        Gauge(name, kind, site.loggers[name], trace[trace.time_us < until_us])
        for (name, kind), trace in traces.load(db, ids).items()
        if name in site.loggers
    ]
    network, assets = require_network(db, site), networks.assets(db, site)
    return Event(network, read, onset_us, until_us, site.timezone, site.settings, cache, assets=assets)
