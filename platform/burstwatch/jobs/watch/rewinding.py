"""Taking a site's results back to an earlier hour, from which the next job finds them again."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

from sqlalchemy import Connection

from burstwatch.alarms.incident import rewind
from burstwatch.series.clock import to_hour
from burstwatch.store import alarms, outbox, pressures, results, runs, sites, states, trained_models
from burstwatch.store.locks import Lock, lock_transaction
from burstwatch.store.runs import Run
from burstwatch.store.sites import District, Site


@contextmanager
def changing(db: Connection, name: str) -> Iterator[Site]:
    """A transaction in which no other job loads or scores this site."""
    with db.begin():
        hold(db, name)
        yield sites.load(db, name)


def hold(db: Connection, name: str) -> None:
    """Keep other jobs off the site, if there is one, until the transaction ends."""
    if site := sites.find(db, name):
        lock_transaction(db, Lock.WATCH, site.id)
        for district in site.districts.values():  # a worker can outlive the job that held the site
            lock_transaction(db, Lock.DISTRICT, district.id)
    sites.lock(db, name)


def go_back(db: Connection, site: Site, run: Run, time: datetime, retraction: str) -> None:
    """The readings or the site have changed from this time on. Each district goes back, since it watches the others.

    `retraction` is for the alarms that are not raised again. If the site was last replayed, nobody is told of any.
    """
    alarms.put_in_doubt(db, site, retraction)
    quietly = was_replayed(db, site)
    for district in site.districts.values():
        if (scored_until := district.scored_until) is None:
            continue
        first = max(first_watched(db, district) or scored_until, district.balanced.start)
        hour = min(to_hour(time), district.balanced.stop)
        if hour < scored_until:
            hour = max(forget_from(db, site, run, district, hour if hour > first else 0, first), first)
            results.set_scored_until(db, district, min(hour, district.balanced.stop) or None)
        else:
            with alarms.editing(db, site, run, district) as its:
                for alarm in (alarm for alarm in its if alarm.raised > scored_until):  # of the hour under way
                    alarm.withdraw(alarm.raised)
        outbox.limit_replay(db, district, min(scored_until, district.balanced.stop) if quietly else 0)
    sites.note_corrected(db, site, time)
    trained_models.forget_after(db, site, time)
    if not site.pressures:
        with alarms.editing(db, site, run) as known:
            rewind([alarm for alarm in known if alarm.falls_m], 0, pressures.scored_until(db, site))
        pressures.forget_all(db, site)


def forget_from(db: Connection, site: Site, run: Run, district: District, hour: int, first: int) -> int:
    """Forget what was found from this hour on, or from before an alarm that was open then. Returns which.

    From `first` or before, all is forgotten.
    """
    with alarms.editing(db, site, run, district) as its:
        hour = rewind(its, hour, results.scored_until(db, district))
    results.forget_from(db, district, hour if hour > first else 0)
    states.forget_after(db, district, hour if hour > first else 0)
    return hour


def was_replayed(db: Connection, site: Site) -> bool:
    return runs.latest_of(db, site.name, ("score", "replay")) == "replay"


def first_watched(db: Connection, district: District) -> int | None:
    return min(filter(None, (results.first_scored(db, district), states.first_hour(db, district))), default=None)
