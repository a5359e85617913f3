"""Reading all that a locator may look at."""

from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.network import Network
from burstwatch.locate.protocol import Event, Gauge
from burstwatch.locate.steps import HEAD_KINDS
from burstwatch.site.sensors import check_element
from burstwatch.store import networks, readings
from burstwatch.store.shelf import StoredShelf
from burstwatch.store.sites import Site

GAUGE_KINDS = (*HEAD_KINDS, "level", "flow")


def loggers(site: Site) -> dict[str, str]:
    """The node of each pressure sensor that has one."""
    return {name: s.element for name, s in site.sensors.items() if s.kind in HEAD_KINDS and s.element}


def gauges(site: Site) -> dict[str, tuple[str, str]]:
    """The kind and element of each sensor that has a place on the network."""
    return {name: (s.kind, s.element) for name, s in site.sensors.items() if s.kind in GAUGE_KINDS and s.element}


def require_network(db: Connection, site: Site) -> Network:
    if not (network := networks.load(db, site)):
        raise BurstwatchError(
            f'Site {site.name!r} has no network: add `network = "FILE.inp"` to its file and run `burstwatch site`.'
        )
    return network


def read_event(db: Connection, site: Site, shelf: StoredShelf, onset_us: int, span_us: range) -> Event:
    network, read = require_network(db, site), []
    for name, (kind, element) in gauges(site).items():
        check_element(name, kind, element, network)
        trace = readings.load(db, site.sensors[name], span_us.start, span_us.stop).since(span_us.start)
        read.append(Gauge(name, kind, element, trace))
    return Event(network, read, onset_us, span_us.stop, site.timezone, site.settings, shelf)
