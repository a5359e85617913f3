"""How far each of a site's districts can be scored, and sharing that work among the cores."""

from collections.abc import Sequence
from datetime import datetime
from functools import cache, partial

from sqlalchemy import Connection

from burstwatch.jobs.balance import balanced_until_min
from burstwatch.jobs.watch import districts
from burstwatch.jobs.watch.districts import Plan, Tally
from burstwatch.methods import ADDED_DETECTORS, Detectors
from burstwatch.progress import log, progress
from burstwatch.series.clock import DAY_H, MINUTE_US, WEEK_H, YEAR_H, Clock, to_hour, to_us
from burstwatch.site.members import BALANCE_ROLES
from burstwatch.spread import Spread, batched, cores, on_cores
from burstwatch.store import results, states
from burstwatch.store.runs import Run
from burstwatch.store.sites import Site
from burstwatch.watch import MIN_HISTORY_H, training_hours
from burstwatch.words import listing

WORTH_A_CORE_H = 3 * YEAR_H  # of a district. Less is done sooner than a process is started
BATCH_H = 20 * YEAR_H  # of districts go to a core at a time, so that progress shows and the cores end together

Plans = list[Plan]
When = datetime | None


def note_checked(db: Connection, site: Site, until: When, tally: Tally, run: Run) -> None:
    """A job with no time of its own is of the site's latest reading."""
    latest = max((district.balanced.stop for district in site.districts.values()), default=0)
    hour = to_hour(until) if until else latest
    troubles = []
    for name, district in site.districts.items():
        trouble = f"Scoring failed: {tally.failures[name]}." if name in tally.failures else None
        if not trouble and (not district.balanced or hour - district.balanced.stop >= site.settings.late_hours):
            meters = district.sensors(*BALANCE_ROLES, at=district.balanced.stop or hour)
            trouble = states.silence(site, {meter: site.sensors[meter].last_at for meter in meters})
        troubles.append((district, trouble))
    states.note_checked(db, troubles, hour, run)


def watch_all(
    db: Connection, site: Site, methods: Detectors, names: Sequence[str], run: Run, plans: Plans, spread: Spread
) -> Tally:
    """Long work goes to every core, unless it has workers already, or a detector that only this process knows."""
    size = districts.DISTRICTS_AT_ONCE
    with db.begin():
        scored_until = results.all_scored_until(db, [plan.district for plan in plans])
    hours = sum(_hours_of_work(plan, scored_until.get(plan.district.id, 0)) for plan in plans)
    if spread is map and not ADDED_DETECTORS and (count := min(cores(), len(plans), int(hours / WORTH_A_CORE_H))) > 1:
        least_batches = max(2 * count, hours / BATCH_H)
        spread, size = partial(on_cores, count), min(max(int(len(plans) / least_batches), 1), size)
    with progress(f"Watching {site.name}", len(plans)) as advance:
        if spread is map:
            return districts.watch_districts(db, site, methods, run, plans, advance)
        tally, batches = Tally(), list(batched(plans, size))
        work = partial(districts.watch_on_worker, site.name, names, run)
        for batch, done in zip(batches, spread(work, batches), strict=True):
            tally.add(done)
            advance(len(batch))
        return tally


def _hours_of_work(plan: Plan, scored_until: int) -> int:
    """A training counts as the week that it is for."""
    return WEEK_H * int((plan.trainings >= scored_until).sum())


def make_plans(site: Site, time: When, to_training: bool) -> tuple[Plans, str | None]:
    """A plan for each district that has readings; and what is lacking, if none has enough to be trained."""
    until = to_hour(time) if time else None
    spans = {
        name: range(district.balanced.start, min(district.balanced.stop, until or district.balanced.stop))
        for name, district in site.districts.items()
    }
    if not any(spans.values()):
        return [], (
            f"Site {site.name!r} has no district with flow readings{' by then' if until else ''}: "
            f"load {MIN_HISTORY_H // DAY_H} days or more from all of a district's meters."
        )
    start = min(span.start for span in spans.values() if span)
    clock = Clock.between(start, max(span.stop for span in spans.values()) + 1, site.timezone)
    plans, waiting, trainings_from = [], [], cache(partial(training_hours, clock))
    for name, span in spans.items():
        changes = [hour for hour in site.changes(site.districts[name]) if hour > span.start]
        trainings = trainings_from(span.start, *changes)
        trainings = trainings[trainings <= span.stop]
        if span and (len(trainings) or not to_training):
            district, end = site.districts[name], int(trainings[-1]) if to_training else span.stop
            read_min = min(balanced_until_min(site, district), to_us(time) // MINUTE_US if time else 60 * end + 59)
            plans.append(Plan(district, trainings, changes, end, 60 * end if to_training else max(read_min, 60 * end)))
        if not (span and len(trainings)):
            waiting.append(name)
    if len(waiting) == len(spans):
        days = max(map(len, spans.values())) / DAY_H
        return plans, (
            f"Site {site.name!r} has too little history, {days:.1f} days: "
            f"load at least {MIN_HISTORY_H // DAY_H} whole days, or choose a later time."
        )
    if waiting:
        log.info("Too little history as yet to watch %s.", listing(waiting))
    return plans, None
