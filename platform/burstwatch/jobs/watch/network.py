"""What a site's network adds to the hourly job, once its districts are scored.

The tracker is imported late, since a site with no network should not wait for the hydraulics to load.
"""

from collections.abc import Sequence
from datetime import UTC, datetime

from sqlalchemy import Connection

from burstwatch.jobs.watch.events import raising
from burstwatch.jobs.watch.locating import locate_alarms
from burstwatch.methods import TRACKER
from burstwatch.observed.sensors import MOST_GAUGES
from burstwatch.progress import log
from burstwatch.series.clock import to_hour
from burstwatch.store import alarms, locations, networks, tracks
from burstwatch.store.runs import Run
from burstwatch.store.sites import Site


def watch_network(
    db: Connection,
    site: Site,
    run: Run,
    until: datetime | None,
    back_to: datetime | None,
    method_names: Sequence[str],
    retraction: str | None,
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
    raised, may_raise = 0, raising(site, TRACKER, method_names)
    if is_tracked:
        from burstwatch.jobs.watch.tracking import track

        raised = track(db, site, run, until, retraction, may_raise)
        if retraction:
            with db.begin():
                alarms.drop_withdrawn(db, site, TRACKER, to_hour(until or datetime.now(UTC)) + 1, retraction)
    locate_alarms(db, site, run, may_raise if is_tracked else lambda _: False)
    return raised
