"""Saying where: for an onset that the user names, and for each alarm as its evidence grows.

The locators are imported late, since a site with no network should not wait for the hydraulics to load.
"""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection

from burstwatch.errors import BurstwatchError
from burstwatch.jobs.events import loggers, read_event, require_network
from burstwatch.jobs.traces import read_trace_event
from burstwatch.locate.crews import SURE, best_search, is_covered, is_worth_a_crew
from burstwatch.locate.pipes import Candidate, candidates
from burstwatch.locate.protocol import DEFAULT, Locator, NoEvidenceError
from burstwatch.progress import log, progress
from burstwatch.series.clock import EPOCH, HOUR_US, on_clock, to_hour, to_instant, to_us
from burstwatch.store import locations, networks, sites
from burstwatch.store.locations import Incident
from burstwatch.store.runs import Run, recorded
from burstwatch.store.shelf import StoredShelf
from burstwatch.store.sites import Site

AFTER_RAISING_H = (0, 3, 12, 24)  # when an alarm is located
MOST_STORED = 100  # pipes of each answer


def locate(
    db: Connection, site_name: str, onset: datetime, until: datetime | None = None, method: str | None = None
) -> list[Candidate]:
    """Something began at `onset`: the likeliest pipes. Whatever models the method lacks are fitted and kept."""
    from burstwatch.jobs.locators import locator_named
    from burstwatch.transient.locators import WAVE_LOCATORS

    locator, read = locator_named(method), read_trace_event if method in WAVE_LOCATORS else read_event
    with db.begin():
        site = sites.load(db, site_name)
        require_network(db, site)
    if not loggers(site):
        raise BurstwatchError(
            f"No pressure sensor of site {site.name!r} has a node: give each an element in the site's sensors file."
        )
    onset_us, until_us = _microseconds(onset, site), _microseconds(until, site) if until else None
    if until_us is not None and until_us <= onset_us:
        raise BurstwatchError("--until is not after --onset: swap them, or leave --until out.")
    with recorded(db, "locate", site.name) as run:
        with db.begin():
            shelf = StoredShelf.of(db, site, run)
            event = read(db, site, shelf, onset_us, _span_us(locator, onset_us, until_us))
        location = locator.locate(event)
        search = best_search(event.network, location, site.settings)
        verdict = f"{search.probability:.0%} of the probability is within {search.radius_m:g} m of pipe {search.pipe}."
        if search.probability < SURE:
            verdict = f"The sensors cannot tell the place well enough to send a crew: {verdict}"
        run.detail = f"{location.doubt or verdict} Method {locator.name}, models {sorted(set(shelf.model_ids))}."
    for sentence in (*location.notes, location.doubt or verdict):
        log.info("%s", sentence)
    return candidates(event.network, location)


def locate_alarms(db: Connection, site: Site, run: Run, may_send: bool = True) -> int:
    """Locate each alarm at the times now due, each from the readings before it alone. Returns how many were."""
    with db.begin():
        locations.forget_outdated(db, site)
        due = [(time, alarm) for alarm in locations.incidents(db, site, DEFAULT) for time in _due(site, alarm)]
    if not due:
        return 0
    from burstwatch.locate.methods import LOCATORS

    with progress(f"Locating the alarms of {site.name}", len(due)) as advance:
        for time, alarm in due:
            _locate_alarm(db, site, alarm, time, LOCATORS[DEFAULT], run, may_send)
            advance(1)
    return len(due)


def refresh(db: Connection, site_name: str, now: datetime | None = None) -> str:
    """Make the coming hour's perceptron ready, for the demand and the working sensors of the hours just past."""
    with db.begin():
        site = sites.load(db, site_name)
        if not loggers(site) or not networks.load(db, site):
            return f"Site {site.name}: no network with pressure sensors on it, so nothing to refresh."
    from burstwatch.locate.change import change_at
    from burstwatch.locate.mlp import Mlp

    now_us = _microseconds(now or datetime.now(UTC), site)
    hour = to_instant(now_us + HOUR_US).astimezone(ZoneInfo(site.timezone)).hour
    with recorded(db, "refresh", site.name) as run:
        with db.begin():
            shelf = StoredShelf.of(db, site, run)
            # Loggers often send their readings hours late.
            last_us = max(_microseconds(site.sensors[name].last_at or EPOCH, site) for name in loggers(site))
            until_us = min(now_us, last_us + 1)
            event = read_event(db, site, shelf, until_us - HOUR_US, _span_us(Mlp(), until_us - HOUR_US, until_us))
        try:
            Mlp().weights(event, change_at(event), hour)
            run.detail = f"Site {site.name}: model {shelf.model_ids[0]} is ready for bursts from {hour:02d}:00."
        except NoEvidenceError:
            run.detail = f"Site {site.name}: too few sound pressure readings as yet, so nothing to refresh."
    return run.detail


def _microseconds(time: datetime, site: Site) -> int:
    return to_us(on_clock(time, site.timezone))


def _span_us(locator: Locator, onset_us: int, until_us: int | None) -> range:
    span_us = locator.span_us(onset_us, until_us)
    return span_us if until_us is None else range(span_us.start, min(span_us.stop, until_us))


def _due(site: Site, alarm: Incident) -> list[datetime]:
    district = site.districts.get(alarm.district or "")
    times = [alarm.raised_at + timedelta(hours=hours) for hours in AFTER_RAISING_H]
    return [
        time
        for time in times
        if district
        and to_hour(time) <= (district.scored_until or 0)
        and (alarm.located_at is None or time > alarm.located_at)
        and (alarm.over_at is None or time < alarm.over_at or time == alarm.raised_at)
    ]


def _locate_alarm(
    db: Connection, site: Site, alarm: Incident, time: datetime, locator: Locator, run: Run, may_send: bool
) -> None:
    onset_us = _microseconds(alarm.onset_at, site)
    with db.begin():
        shelf = StoredShelf.of(db, site, run)
        event = read_event(db, site, shelf, onset_us, _span_us(locator, onset_us, _microseconds(time, site)))
        inside = [
            link for link, name in locations.link_districts(db, shelf.network_id).items() if name == alarm.district
        ]
    if inside:
        event = replace(event, suspects=np.isin(event.network.link_names, inside))
    try:
        location = locator.locate(event)
    except NoEvidenceError as error:
        with db.begin():
            locations.save(db, alarm, locator.name, time, [], str(error), shelf)
        return
    search, pipes = (
        best_search(event.network, location, site.settings),
        candidates(event.network, location, MOST_STORED),
    )
    with db.begin():
        is_new = locations.save(db, alarm, locator.name, time, pipes, location.doubt, shelf)
        is_sure = (
            may_send and search.probability >= SURE and not location.doubt and is_worth_a_crew(search, site.settings)
        )
        if is_new and is_sure and not is_covered(event.network, search, locations.dispatched_pipes(db, alarm)):
            locations.send_crew(db, alarm, locator.name, time, search, shelf)
