"""Training and scoring a batch of a site's districts, in the job's own process or on a worker."""

import traceback
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field, replace

from sqlalchemy import Connection

from burstwatch.alarms.incident import SAME_ALARM_H
from burstwatch.arrays import Indices
from burstwatch.errors import BurstwatchError
from burstwatch.jobs.watch.events import detectors_of
from burstwatch.jobs.watch.histories import Histories
from burstwatch.jobs.watch.rescoring import again_from, score_again
from burstwatch.methods import FALLBACK, Detectors
from burstwatch.progress import Advance, log
from burstwatch.series.clock import Clock
from burstwatch.store import alarms, corrections, results, runs, sites, states
from burstwatch.store.connection import connect, is_outage
from burstwatch.store.corrections import Correction
from burstwatch.store.locks import Lock, locked
from burstwatch.store.runs import Run
from burstwatch.store.sites import District, Site
from burstwatch.watch import Trained, Watch

DISTRICTS_AT_ONCE = 100  # bounds the memory; each batch also reads its 32 neighbours, so fewer would waste time


@dataclass(frozen=True)
class Plan:
    district: District
    trainings: Indices  # the hours at which it trains
    end: int  # how far it can go


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)
    failures: dict[str, str] = field(default_factory=dict)  # by district
    spared: dict[str, str] = field(default_factory=dict)  # the same, where one method failed and the others went on

    def add(self, other: "Tally") -> None:
        self.counts += other.counts
        self.failures |= other.failures
        self.spared |= other.spared


def watch_on_worker(site_name: str, run: Run, plans: list[Plan]) -> Tally:
    """With the default methods, since a replay, which can name others, uses no workers."""
    with connect() as db:
        with db.begin():
            if not runs.is_running(db, run):
                raise BurstwatchError("A worker cannot see this job running: give every worker the same BURSTWATCH_DB.")
            site = sites.load(db, site_name)
            methods = detectors_of(db, site)
        return watch_districts(db, site, methods, run, plans, lambda _: None)


def watch_districts(
    db: Connection, site: Site, methods: Detectors, run: Run, plans: list[Plan], advance: Advance
) -> Tally:
    """A district that fails is noted and left where it was. `advance` is given the share of each that is done."""
    tally, due = Tally(), []
    with ExitStack() as stack:
        for plan in plans:  # the site's lock is not enough, since a worker can outlive the job that held it
            stack.enter_context(locked(db, Lock.DISTRICT, plan.district.id))
        with db.begin():  # before any history is read, so that none is older than these
            late = corrections.pending(db, [plan.district for plan in plans])

        def note_failure(plan: Plan, error: Exception) -> None:
            if is_outage(error):
                raise error
            tally.failures[plan.district.name] = runs.in_words(error)
            log.info("%s failed, and the others go on.\n%s", plan.district.name, traceback.format_exc().rstrip())

        start = min(plan.end for plan in plans)
        for plan in plans:
            try:
                with db.begin():
                    watch = _resume(db, site, plan, methods)
                if correction := late.get(plan.district.id):
                    again = again_from(watch, correction.hours.start)
                    start = min(start, replace(watch, scored_until=again).needs_from(again))
                if correction or watch.has_work(plan.end):
                    start = min(start, watch.needs_from(plan.end))
                    due.append((plan, watch, correction))
            except Exception as error:
                note_failure(plan, error)
        advance(len(plans) - len(due))
        if not due:
            return tally
        end = max(max(plan.end, watch.scored_until) for plan, watch, _ in due)
        histories = Histories(db, site, Clock.between(start, end, site.timezone, site.settings.country))
        for plan, watch, correction in due:
            try:
                tally.counts += _advance(db, histories, plan, watch, correction, run, advance)
                for method, failure in watch.failures.items():
                    tally.spared[plan.district.name] = f"{method}: {runs.in_words(failure)}"
            except Exception as error:
                note_failure(plan, error)
    return tally


def _resume(db: Connection, site: Site, plan: Plan, methods: Detectors) -> Watch:
    district, known = plan.district, alarms.load(db, site, plan.district)
    return Watch(
        methods,
        plan.trainings,
        max(results.scored_until(db, district) or 0, district.balanced.start),
        results.latest_models(db, district, [detector.name for detector in methods.scoring]),
        [alarm for alarm in known if not alarm.withdrawn],
        [alarm for alarm in known if alarm.withdrawn],
        district.balanced.start,
    )


def _advance(
    db: Connection,
    histories: Histories,
    plan: Plan,
    watch: Watch,
    correction: Correction | None,
    run: Run,
    advance: Advance,
) -> Counter[str]:
    """Each step is one transaction, so a job that is killed loses at most the step that it was in."""
    site, district, hours = histories.site, plan.district, max(plan.end - watch.scored_until, 1)
    done: Counter[str] = Counter()
    with db.begin():
        history = histories.of(district)
        if correction:
            done += score_again(db, site, district, watch, history, correction.hours, run)
            corrections.settle(db, correction)
    for step in watch.advance(history, plan.end) if watch.has_work(plan.end) else ():
        with db.begin():
            if isinstance(step, Trained):
                results.save_models(db, district, step.models, run)
                done["models"] += len(step.models)
                continue
            results.save_scores(db, district, step, watch.models, run)
            results.set_scored_until(db, district, step.end)
            states.save(db, site, district, step.coverage)
            alarms.save(db, site, district, step, watch.models, run)
            alarms.drop_withdrawn(db, site, district, step.end - SAME_ALARM_H)
        done.update(hours=step.end - step.start, alarms=sum(alarm.raised > step.start for alarm in step.losses))
        advance((step.end - step.start) / hours)
    advance(1 - done["hours"] / hours)
    if watch.methods.scoring and not watch.is_young and watch.models.keys() <= {FALLBACK}:
        log.info("%s has too many gaps in its history to be trained yet.", district.name)
    return done
