"""`train`, `score` and `replay`: three ways to say how far to watch a site's districts."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from sqlalchemy import Connection

from burstwatch.arrays import Indices
from burstwatch.detect.methods import Methods
from burstwatch.detect.watch import MIN_HISTORY_H, Trained, Watch, training_hours
from burstwatch.errors import BurstwatchError, NothingToDoError
from burstwatch.jobs.histories import Histories
from burstwatch.jobs.network_detectors import network_detectors
from burstwatch.jobs.network_watch import watch_network
from burstwatch.jobs.transients import locate_traces
from burstwatch.progress import log, progress
from burstwatch.series.clock import DAY_H, Clock, to_hour, to_time
from burstwatch.store import alarms, results, sites, traces
from burstwatch.store.locks import Lock, locked
from burstwatch.store.runs import Run, recorded
from burstwatch.store.sites import District, Site


def train(db: Connection, site_name: str, until: datetime | None = None) -> str:
    """Fit the models that are due. A model must know the alarms before it, so any earlier hours are scored first."""
    return _watch(db, "train", site_name, until or datetime.now(UTC), to_training=True)


def score(db: Connection, site_name: str, until: datetime | None = None) -> str:
    """Score the hours not yet scored, fitting any model that falls due on the way."""
    return _watch(db, "score", site_name, until or datetime.now(UTC))


def replay(
    db: Connection,
    site_name: str,
    start: datetime | None = None,
    until: datetime | None = None,
    methods: Sequence[str] = (),
) -> str:
    """Go back to `start`, or to the beginning, and train and score from there as if live."""
    return _watch(db, "replay", site_name, until, methods, back_to=start or to_time(0))


def measured_sites(db: Connection) -> list[str]:
    with db.begin():
        return sites.names(db, "measured")


def for_sites(
    db: Connection,
    job: Callable[[Connection, str, datetime | None], str],
    site_name: str | None,
    until: datetime | None,
) -> Iterator[str]:
    """Run `train` or `score` on one site, or on every measured site that has enough history."""
    names = [site_name] if site_name else measured_sites(db)
    if not names:
        raise BurstwatchError("There is no site yet: make one with `burstwatch ingest FILE --site NAME`.")
    waiting = []
    for name in names:
        try:
            yield job(db, name, until)
        except NothingToDoError as error:
            waiting.append(error)
    if len(waiting) == len(names):
        raise waiting[0]
    for reason in waiting:
        log.info("%s", reason)


def _watch(
    db: Connection,
    job: str,
    site_name: str,
    until: datetime | None,
    method_names: Sequence[str] = (),
    to_training: bool = False,
    back_to: datetime | None = None,
) -> str:
    with db.begin():
        site = sites.load(db, site_name)
        methods = Methods.named(method_names, site.settings, network_detectors(db, site))
    with recorded(db, job, site.name) as run, locked(db, Lock.WATCH, site.id):
        until, back_to = (_on_site_clock(time, site) if time else None for time in (until, back_to))
        if back_to and until and back_to >= until:
            raise BurstwatchError("--from is not before --to: swap them, or leave one out.")
        try:
            plans = _plans(site, to_hour(until) if until else None, to_training)
        except NothingToDoError:
            with db.begin():
                if to_training or not traces.recordings(db, site, until):
                    raise
            plans = []  # pressure waves need no history
        watches = []
        for district, trainings, end in plans:
            with db.begin():
                if back_to:
                    _rewind(db, district, to_hour(back_to), int(trainings[0]), end)
                watch = _resume(db, district, methods, trainings)
            if watch.has_work(end):
                watches.append((district, watch, end))
        done = _advance_all(db, site, watches, run) if watches else Counter()
        with db.begin():
            site = sites.load(db, site_name)
        done["alarms"] += watch_network(db, site, run, until, back_to, method_names)
        done["alarms"] += 0 if to_training else locate_traces(db, site, run, until)
        run.detail = (
            f"Site {site.name}: fitted {done['models']:,} models, scored {done['hours']:,} district-hours "
            f"and raised {done['alarms']:,} alarms."
        )
    return run.detail


def _on_site_clock(time: datetime, site: Site) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=ZoneInfo(site.timezone))


def _plans(site: Site, until: int | None, to_training: bool) -> list[tuple[District, Indices, int]]:
    """For each district that has enough history: the hours at which it trains, and how far it can go."""
    spans = {
        name: range(district.balanced.start, min(district.balanced.stop, until or district.balanced.stop))
        for name, district in site.districts.items()
    }
    if not any(spans.values()):
        raise NothingToDoError(
            f"Site {site.name!r} has no district with flow readings{' by then' if until else ''}: "
            f"load {MIN_HISTORY_H // DAY_H} days or more from all of a district's meters."
        )
    start = min(span.start for span in spans.values() if span)
    clock = Clock.between(start, max(span.stop for span in spans.values()) + 1, site.timezone)
    plans, waiting = [], []
    for name, span in spans.items():
        trainings = training_hours(clock, span.start)
        trainings = trainings[trainings <= span.stop]
        if span and len(trainings):
            plans.append((site.districts[name], trainings, int(trainings[-1]) if to_training else span.stop))
        else:
            waiting.append(name)
    if not plans:
        days = max(map(len, spans.values())) / DAY_H
        raise NothingToDoError(
            f"Site {site.name!r} has too little history, {days:.1f} days: "
            f"load at least {MIN_HISTORY_H // DAY_H} whole days, or choose a later time."
        )
    if waiting:
        log.info("Too little history as yet to watch %s.", ", ".join(waiting))
    return plans


def _rewind(db: Connection, district: District, hour: int, first_training: int, end: int) -> None:
    """Forget what was found from `hour` on. A district that was never scored starts there."""
    scored_until = results.scored_until(db, district)
    if hour < end:
        hour = alarms.withdraw_from(db, district, min(hour, scored_until or hour))
        results.forget_from(db, district, hour if hour > first_training else 0)
    elif scored_until:
        return
    results.set_scored_until(db, district, max(min(hour, end), first_training))


def _resume(db: Connection, district: District, methods: Methods, trainings: Indices) -> Watch:
    return Watch(
        methods,
        trainings,
        max(results.scored_until(db, district) or 0, int(trainings[0])),
        results.latest_models(db, district, [detector.name for detector in methods.scoring]),
        alarms.load(db, district),
        alarms.load(db, district, withdrawn=True),
    )


def _advance_all(db: Connection, site: Site, watches: list[tuple[District, Watch, int]], run: Run) -> Counter[str]:
    start, end = min(watch.needs_from(end) for _, watch, end in watches), max(end for _, _, end in watches)
    histories = Histories(db, site, Clock.between(start, end, site.timezone, site.settings.get("country")))
    done: Counter[str] = Counter()
    with progress(f"Watching {site.name}", sum(max(end - w.scored_until, 0) for _, w, end in watches)) as advance:
        while watches:
            done += _advance(db, histories, *watches.pop(0), run, advance)
    return done


def _advance(
    db: Connection,
    histories: Histories,
    district: District,
    watch: Watch,
    end: int,
    run: Run,
    advance: Callable[[float], None],
) -> Counter[str]:
    """Each step is one transaction, so a job that is killed loses at most the step that it was in."""
    with db.begin():
        history = histories.of(district)
    done: Counter[str] = Counter()
    for step in watch.advance(history, end):
        with db.begin():
            if isinstance(step, Trained):
                results.save_models(db, district, step.models, run)
                done["models"] += len(step.models)
                continue
            results.save_scores(db, district, step, watch.models, run)
            alarms.save(db, district, step, watch.models, run)
            alarms.drop_withdrawn(db, district, step.end)
        done.update(hours=step.end - step.start, alarms=sum(alarm.raised > step.start for alarm in step.losses))
        advance(step.end - step.start)
    if not watch.models:
        log.info("%s has too many gaps in its history to be trained yet.", district.name)
    return done
