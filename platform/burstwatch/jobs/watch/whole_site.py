"""The hourly job's part for the whole site, once its districts are scored: the engine runs every method that it has.

A step, and what is decided from it, is one transaction. The tracker is imported late, since a site with no network
should not wait for the hydraulics to load.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import permutations

from sqlalchemy import Connection

from burstwatch.alarms.decide import Reducer, raised_again_within_h
from burstwatch.alarms.same_burst import Boundaries
from burstwatch.engine.steps import Step, advance, flow_steps
from burstwatch.hydraulics.network import Network
from burstwatch.jobs.watch import locating, pressures, transients
from burstwatch.jobs.watch.events import raising, read_until, require_network
from burstwatch.methods import PRESSURE, SITE_METHODS, TRACKER, TRANSIENT
from burstwatch.observed.sensors import MOST_GAUGES
from burstwatch.progress import log, progress
from burstwatch.series.clock import to_hour
from burstwatch.store import alarms, locations, networks
from burstwatch.store.ledger import Ledger, has_accounts
from burstwatch.store.runs import Run
from burstwatch.store.sites import Site


def watch_site(db: Connection, site: Site, run: Run, until: datetime | None, names: Sequence[str] = ()) -> int:
    """Returns how many alarms it raised. `names` are the methods that a replay has chosen."""
    traces_until = transients.examine_traces(db, site, run, until)
    with db.begin():
        is_placed, pairs = bool(site.loggers) and networks.exists(db, site), _sharing_a_meter(site)
        if not (site.pressures or is_placed or traces_until or pairs or has_accounts(db, site)):
            return 0
        boundaries = _boundaries(db, site, pairs)
        locations.forget_outdated(db, site)
        ledger, pressure_hours = Ledger(db, site, run), pressures.hours_due(db, site, until)
        ledger.save_accounts()
    pressures.check_loggers(db, site, until, pressure_hours)

    def network() -> Network:
        with db.begin():
            return require_network(db, site)

    withdrawn = [alarm for alarm in ledger.alarms if alarm.withdrawn and alarm.methods[0] in SITE_METHODS]
    scored_until = max((district.scored_until or 0 for district in site.districts.values()), default=0)
    reducer = Reducer(ledger.alarms, withdrawn, boundaries, site.settings, network, scored_until)
    methods: dict[str, Iterator[Step]] = {"flow": flow_steps(ledger.alarms)}
    if traces_until:
        methods[TRANSIENT] = transients.steps(db, site, until, traces_until, ledger.alarms)
    if pressure_hours:
        methods[PRESSURE] = pressures.steps(db, site, run, until, names, reducer.unplaced)
    if is_placed:
        is_tracked = _is_tracked(site, names)
        may_raise = raising(site, TRACKER, names) if is_tracked else lambda _: False
        methods["locator"] = locating.steps(db, site, run, reducer, pressure_hours, may_raise)
        if is_tracked:
            from burstwatch.jobs.watch import tracking

            methods[TRACKER] = tracking.steps(db, site, run, until, may_raise, ledger.alarms)

    end = min(read_until(site), to_hour(until)) if until else read_until(site)
    raised, failures = _advance(db, ledger, reducer, methods, range(pressure_hours.start or end, end))
    with db.begin():
        for method in (method for method in SITE_METHODS if method in methods and method not in failures):
            passed = min(end, pressure_hours.stop or end) - raised_again_within_h(method)
            alarms.drop_withdrawn(db, site, method, passed)
    if failures:
        raise next(iter(failures.values()))
    return raised


def _advance(
    db: Connection, ledger: Ledger, reducer: Reducer, methods: dict[str, Iterator[Step]], hours: range
) -> tuple[int, dict[str, Exception]]:
    """Returns how many alarms were raised, and the methods that failed. The progress shown is that through `hours`."""
    raised, reached = 0, hours.start

    def keep(step: Step) -> None:
        nonlocal raised, reached
        changes = reducer.take_changes()
        if changes.alarms or (step.save and not step.may_skip_save):
            with db.begin():
                if changes.alarms:
                    ledger.save(changes.alarms, changes.absorbed)
                if step.save:
                    step.save()
        raised += changes.raised
        if reached < step.hour <= hours.stop:
            show(step.hour - reached)
            reached = step.hour

    with progress(f"Watching the pressures of {ledger.site.name}", len(hours)) as show:
        failures = advance(methods, reducer, keep)
    return raised, failures


def _sharing_a_meter(site: Site) -> list[tuple[str, str]]:
    """Each such pair of districts, both ways round."""
    sharing = defaultdict(list)
    for name, district in site.districts.items():
        for meter in district.sensors("inflow", "outflow"):
            sharing[meter].append(name)
    return [pair for names in sharing.values() for pair in permutations(names, 2)]


def _boundaries(db: Connection, site: Site, pairs: Sequence[tuple[str, str]]) -> Boundaries:
    """These pairs of districts are neighbours, unless the network shows that each is watertight."""
    enclosed = set[str]()
    if networks.exists(db, site):
        enclosed = set(networks.link_districts(db, networks.current_id(db, site)).values())
    neighbours = defaultdict(set)
    for one, other in pairs:
        if not {one, other} <= enclosed:
            neighbours[one].add(other)
    return Boundaries(dict(neighbours), enclosed)


def _is_tracked(site: Site, names: Sequence[str]) -> bool:
    if names and TRACKER not in names:
        return False
    if (count := len(site.placed)) > MOST_GAUGES:
        log.warning("%s has %d placed sensors, and the tracker takes %d: split it.", site.name, count, MOST_GAUGES)
    return count <= MOST_GAUGES
