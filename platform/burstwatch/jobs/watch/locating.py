"""Saying where: for an onset that the user names, and for each alarm as its evidence grows.

The locators are imported late, since a site with no network should not wait for the hydraulics to load.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection

from burstwatch import methods
from burstwatch.alarms.crews import SURE
from burstwatch.alarms.decide import Reducer
from burstwatch.alarms.findings import Finding, Place, Size
from burstwatch.alarms.incident import Alarm
from burstwatch.engine.steps import Stage, Step
from burstwatch.errors import BurstwatchError
from burstwatch.jobs.watch.events import MayRaise, calibration_at, equipment, read_event, read_trace_event
from burstwatch.locate.protocol import DEFAULT, Locator
from burstwatch.methods import LOCATING, TRACES
from burstwatch.observed.event import Event, NoEvidenceError
from burstwatch.observed.places import Candidate, Location, best_search, candidates, unfit_doubt
from burstwatch.progress import log
from burstwatch.series.clock import EPOCH, HOUR_US, on_clock, to_instant, to_us
from burstwatch.store import locations, networks, scenarios, sites
from burstwatch.store.cache import StoredCache
from burstwatch.store.runs import Run, recorded
from burstwatch.store.sites import Site

AFTER_RAISING_H = (0, 3, 12, 24)  # when an alarm is located
FLOW_ERROR = 0.5  # of a flow that is worked out from pressures
MOST_STORED = 100  # pipes of each answer


def locate(
    db: Connection, site_name: str, onset: datetime, until: datetime | None = None, method: str | None = None
) -> list[Candidate]:
    """Something began at `onset`: the likeliest pipes. Whatever models the method lacks are fitted and kept."""
    with db.begin():
        site = sites.load(db, site_name)
        locator: Locator = methods.locator(name := method or DEFAULT, equipment(db, site))
    read = read_trace_event if name in LOCATING and TRACES in LOCATING[name].needs else read_event
    onset_us, until_us = _microseconds(onset, site), _microseconds(until, site) if until else None
    if until_us is not None and until_us <= onset_us:
        raise BurstwatchError("--until is not after --onset: swap them, or leave --until out.")
    with recorded(db, "locate", site.name) as run:
        with db.begin():
            cache = StoredCache.of(db, site, run)
            event = read(db, site, cache, onset_us, _span_us(locator, onset_us, until_us))
        location = _located(db, cache, locator, event) if read is read_event else locator.locate(event)
        search = best_search(event.network, location, site.settings)
        verdict = f"{search.probability:.0%} of the probability is within {search.radius_m:g} m of pipe {search.pipe}."
        if search.probability < SURE:
            verdict = f"The sensors cannot tell the place well enough to send a crew: {verdict}"
        run.detail = f"{location.doubt or verdict} Method {locator.name}, models {sorted(set(cache.model_ids))}."
    for sentence in (*location.notes, location.doubt or verdict):
        log.info("%s", sentence)
    return candidates(event.network, location)


def steps(
    db: Connection, site: Site, run: Run, reducer: Reducer, pressure_hours: range, is_tracked: MayRaise
) -> Iterator[Step]:
    """Locate each alarm at the hours now due, each from the readings before it alone.

    `pressure_hours` are those in which pressures may yet raise one. Where the tracker runs, only it names a place for a
    crew.
    """
    with db.begin():
        last = {alarm_id: hour for alarm_id, (hour, _) in locations.latest(db, site, DEFAULT).items()}

    def hours_due(alarm: Alarm) -> list[int]:
        district = site.districts.get(alarm.district or "")
        scored_until = pressure_hours.stop if alarm.falls_m else district and district.scored_until
        hours = (alarm.raised + later for later in AFTER_RAISING_H)
        return [hour for hour in hours if last.get(alarm.id, 0) < hour <= (scored_until or 0)]

    flow_alarms = defaultdict(list)
    for alarm in reducer.alarms:
        for hour in hours_due(alarm) if alarm.district else ():
            flow_alarms[hour].append(alarm)
    of_pressures = (hour for alarm in reducer.unplaced for hour in hours_due(alarm))
    for hour in sorted({*flow_alarms, *of_pressures, *(hour + 1 for hour in pressure_hours)}):
        yield Step(hour, stage=Stage.LOCATE)  # Only now is it known which alarms stand at that hour.
        for alarm in [*flow_alarms[hour], *(one for one in reducer.unplaced if hour in hours_due(one))]:
            if alarm.stands_alone and (hour == alarm.raised or alarm.is_running(hour)):
                yield _locate_alarm(db, site, alarm, hour, run, not is_tracked(alarm.district))


def refresh(db: Connection, site_name: str, now: datetime | None = None) -> str:
    """Make the coming hour's perceptron ready for the working sensors, from the scenarios if there are any."""
    with db.begin():
        site = sites.load(db, site_name)
        if not site.loggers or not networks.exists(db, site):
            return f"Site {site.name}: no network with pressure sensors on it, so nothing to refresh."
    from burstwatch.jobs.watch.retraining import Training
    from burstwatch.locate.change import change_at
    from burstwatch.locate.mlp import Mlp

    now_us = _microseconds(now or datetime.now(UTC), site)
    hour = to_instant(now_us + HOUR_US).astimezone(ZoneInfo(site.timezone)).hour
    with recorded(db, "refresh", site.name) as run:
        with db.begin():
            training = Training.of(db, site) if scenarios.for_training(db, site) else None
            contest = training and training.for_locator(hour)
        if training and contest:
            adopted = training.hold(contest, run)
            news = f"trained model {adopted} is ready" if adopted else "the trained model in use stays"
            run.detail = f"Site {site.name}: {news} for bursts from {hour:02d}:00."
            return run.detail
        with db.begin():
            cache = StoredCache.of(db, site, run)
            # Loggers often send their readings hours late.
            last_us = max(_microseconds(site.sensors[name].last_at or EPOCH, site) for name in site.loggers)
            until_us = min(now_us, last_us + 1)
            event = read_event(db, site, cache, until_us - HOUR_US, _span_us(Mlp(), until_us - HOUR_US, until_us))
            shared = calibration_at(db, cache, event.onset_us)
        try:
            event = replace(event, calibrated=shared or event.calibrated)
            Mlp().weights(event, change_at(event), hour)
            run.detail = f"Site {site.name}: model {cache.model_ids[0]} is ready for bursts from {hour:02d}:00."
        except NoEvidenceError:
            run.detail = f"Site {site.name}: too few sound pressure readings as yet, so nothing to refresh."
    return run.detail


def _microseconds(time: datetime, site: Site) -> int:
    return to_us(on_clock(time, site.timezone))


def _span_us(locator: Locator, onset_us: int, until_us: int | None) -> range:
    span_us = locator.span_us(onset_us, until_us)
    return span_us if until_us is None else range(span_us.start, min(span_us.stop, until_us))


def _located(db: Connection, cache: StoredCache, locator: Locator, event: Event) -> Location:
    """With the calibrated model, and with a doubt where that does not fit."""
    from burstwatch.jobs.watch.calibrating import calibrated

    location = locator.locate(event := calibrated(db, cache, event))
    unfit = unfit_doubt(event.network, location, event.calibrated.unfit, event.settings)
    return replace(location, doubt=" ".join(filter(None, (location.doubt, unfit))) or None)


def _locate_alarm(db: Connection, site: Site, alarm: Alarm, hour: int, run: Run, names_place: bool) -> Step:
    locator, onset_us = LOCATING[DEFAULT].make(), alarm.onset * HOUR_US
    with db.begin():
        cache = StoredCache.of(db, site, run)
        event = read_event(db, site, cache, onset_us, _span_us(locator, onset_us, hour * HOUR_US))
        districts, network = networks.link_districts(db, cache.network_id), event.network
    if alarm.district in districts.values():
        event = replace(event, suspects=np.array([districts.get(n) == alarm.district for n in network.link_names]))
    save = partial(locations.save, db, alarm, DEFAULT, hour)
    try:
        location = _located(db, cache, locator, event)
    except NoEvidenceError as error:
        return Step(hour, [], partial(save, [], str(error), cache.origin), Stage.LOCATE)
    search, pipes = best_search(network, location, site.settings), candidates(network, location, MOST_STORED)
    found: list[Finding] = []
    if alarm.falls_m and not location.doubt:  # The pressures alone gave no flow.
        flow_lps, margin_lps = search.flow_lps, FLOW_ERROR * search.flow_lps
        found.append(
            Size(method=DEFAULT, time=hour, alarm=alarm, flow_lps=flow_lps, margin_lps=margin_lps, is_measured=True)
        )
    if names_place and not location.doubt:
        found.append(Place(method=DEFAULT, time=hour, alarm=alarm, search=search, origin=cache.origin))
    return Step(hour, found, partial(save, pipes, location.doubt, cache.origin), Stage.LOCATE)
