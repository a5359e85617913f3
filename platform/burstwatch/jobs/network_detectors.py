"""The detectors that need a site's network."""

from sqlalchemy import Connection

from burstwatch.detect.protocol import Detector
from burstwatch.jobs.events import loggers
from burstwatch.locate.scans import FEWEST_SENSORS
from burstwatch.store import networks
from burstwatch.store.sites import Site


def network_detectors(db: Connection, site: Site) -> list[Detector]:
    """The correlation detector, for a site with a network and enough pressure sensors on it."""
    if len(loggers(site)) < FEWEST_SENSORS or not (network := networks.load(db, site)):
        return []
    from burstwatch.detect.combined import FALSE_ALARMS_PER_MONTH
    from burstwatch.detect.correlation import Correlation

    return [Correlation(network, loggers(site), site.settings.get("false_alarms_per_month", FALSE_ALARMS_PER_MONTH))]
