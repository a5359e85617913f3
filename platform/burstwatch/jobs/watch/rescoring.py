"""Scoring hours again after late or corrected readings, with the models of that time.

An alarm that the readings still show keeps its number and its verdict, and takes their figures. One that they no longer
show is withdrawn, with the reason. A burst that only they show gets an alarm of its own.
"""

from collections import Counter
from dataclasses import replace

from sqlalchemy import Connection

from burstwatch.alarms.incident import reconcile, rewound
from burstwatch.detect.history import History
from burstwatch.jobs.watch.rewinding import first_watched
from burstwatch.series.clock import to_time
from burstwatch.store import alarms, calls, results, states
from burstwatch.store.corrections import Correction
from burstwatch.store.runs import Run
from burstwatch.store.sites import District, Site
from burstwatch.watch import Watch
from burstwatch.words import local_time


def again_from(watch: Watch, changed: int) -> int:
    return min(max(rewound(watch.alarms, changed), watch.first_hour), watch.scored_until)


def score_again(
    db: Connection, site: Site, district: District, watch: Watch, history: History, correction: Correction, run: Run
) -> Counter[str]:
    """Score again up to where the watch stands, and bring its alarms into line."""
    if not (first := first_watched(db, district)):
        return Counter()
    changed = correction.hours
    start = max(again_from(watch, changed.start), first)
    over = [alarm for alarm in watch.alarms if alarm.ended is not None and alarm.ended <= start]
    standing = [alarm for alarm in watch.alarms if alarm not in over]
    again = Watch(
        watch.methods, watch.trainings, start, {}, list(over), list(standing), watch.first_hour, watch.changes
    )
    again.trained, steps = watch.trained, []
    while again.scored_until < watch.scored_until:
        again.models = results.latest_models(db, district, list(watch.models), by=again.scored_until)
        step = again.score(history, watch.scored_until)
        results.clear_scores(db, district, step)
        calls.forget_from(db, district, step.start, list(step.scores))
        results.save_scores(db, district, [step], run)
        states.save(db, site, district, step.coverage)
        steps.append(step)

    found, kept, unsupported = reconcile(standing, again.alarms[len(over) :], watch.withdrawn, changed)
    new = sum(alarm.id is None for alarm in found)
    for step in steps:
        losses = {alarm: hours for alarm, hours in step.losses.items() if alarm in found}
        alarms.save(db, site, district, replace(step, losses=losses), run)
    since, until = (local_time(to_time(hour), site.timezone) for hour in (changed.start, changed.stop))
    why = correction.retraction or f"The readings from {since} to {until} were corrected, and show no burst."
    for alarm in unsupported:
        alarm.withdraw(watch.scored_until, why)
        alarms.save_one(db, site, alarm, run)
    watch.alarms = sorted(over + kept + found, key=lambda alarm: alarm.raised)
    return Counter(again=again.scored_until - start, alarms=new)
