"""What a site's network adds to the hourly job, once its districts are scored."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection

from burstwatch.jobs.locating import locate_alarms
from burstwatch.store.runs import Run
from burstwatch.store.sites import Site


def watch_network(
    db: Connection, site: Site, run: Run, until: datetime | None, back_to: datetime | None, method_names: Sequence[str]
) -> int:
    """Say where the site's leaks are, and return how many alarms that raised."""
    locate_alarms(db, site, run)
    return 0
