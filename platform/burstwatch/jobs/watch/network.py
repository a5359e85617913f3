"""What a site's network adds to the hourly job, once its districts are scored.

The tracker is imported late, since a site with no network should not wait for the hydraulics to load.
"""

from collections.abc import Sequence
from datetime import UTC, datetime

from sqlalchemy import Connection

from burstwatch.jobs.watch.locating import locate_alarms
from burstwatch.methods import TRACKER
from burstwatch.progress import log
from burstwatch.series.clock import to_hour
from burstwatch.store import alarms, locations, networks, sites, tracks
from burstwatch.store.runs import Run
from burstwatch.store.sites import Site
from burstwatch.words import local_time

MOST_GAUGES = 150  # a review's time grows with the cube of them, and its memory with the square


def is_watched_by_pressure(db: Connection, site: Site) -> bool:
    """Whether it has no district to wait for, but a network with pressure sensors on it."""
    return not site.districts and bool(site.loggers and networks.exists(db, site))


def watch_network(
    db: Connection, site: Site, run: Run, until: datetime | None, back_to: datetime | None, method_names: Sequence[str]
) -> int:
    """Say where the site's leaks are, and return how many alarms that raised."""
    with db.begin():
        if not networks.exists(db, site):
            return 0
        corrected = (
            site.corrected_from if site.corrected_from and tracks.reaches(db, site, site.corrected_from) else None
        )
        if back_to or corrected:
            from burstwatch.alarms.tracked import rewind

            hour = tracks.forget_after(db, site, min(to_hour(time) for time in (back_to, corrected) if time))
            locations.forget_after(db, site, TRACKER, hour)
            with alarms.editing(db, site, run) as known:
                rewind(known, hour)
    if not site.loggers:
        return 0
    is_tracked = not method_names or TRACKER in method_names
    if is_tracked and (count := len(site.placed)) > MOST_GAUGES:
        is_tracked = False
        log.warning("%s has %d placed sensors, and the tracker takes %d: split it.", site.name, count, MOST_GAUGES)
    locate_alarms(db, site, run, may_send=not is_tracked)
    if not is_tracked:
        return 0
    from burstwatch.jobs.watch.tracking import track

    why = None
    if site.corrected_from and not back_to:
        why = f"The readings from {local_time(site.corrected_from, site.timezone)} on were corrected, and show no leak."
    raised = track(db, site, run, until, why)
    with db.begin():
        if why:
            alarms.drop_withdrawn(db, site, None, to_hour(until or datetime.now(UTC)) + 1, why)
        sites.settle_corrected(db, site)
    return raised
