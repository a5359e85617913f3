"""Scoring hours again after late or corrected readings.

People may have acted on the alarms, so each stands as it is, and so do the models. The scores are replaced, and a
burst that only the new readings show gets an alarm of its own.
"""

from collections import Counter
from dataclasses import replace
from math import inf

from sqlalchemy import Connection

from burstwatch.alarms.incident import Alarm
from burstwatch.detect.history import History
from burstwatch.series.clock import DAY_H
from burstwatch.store import alarms, results
from burstwatch.store.runs import Run
from burstwatch.store.sites import District, Site
from burstwatch.watch import Watch


def score_again(
    db: Connection, site: Site, district: District, watch: Watch, history: History, changed: range, run: Run
) -> Counter[str]:
    """Score from the first changed hour to where the watch stands, and add any new alarm to it."""
    first = results.first_scored(db, district)
    if first is None:
        return Counter()
    start = max(changed.start, first, int(watch.trainings[0]))
    over = [alarm for alarm in watch.alarms if alarm.ended is not None and alarm.ended <= start]
    again, steps = Watch(watch.methods, watch.trainings, start, alarms=over), []
    while again.scored_until < watch.scored_until:
        again.models = results.latest_models(db, district, list(watch.models), by=again.scored_until)
        step = again.score(history, watch.scored_until)
        results.clear_scores(db, district, step)
        results.save_scores(db, district, step, again.models, run)
        steps.append((step, again.models))

    standing = [*watch.alarms, *watch.withdrawn]
    new = [
        alarm
        for alarm in again.alarms
        if alarm.id is None and alarm.onset < changed.stop + DAY_H and not any(_overlap(alarm, old) for old in standing)
    ]
    for step, models in steps:
        losses = {alarm: hours for alarm, hours in step.losses.items() if alarm in new}
        alarms.save(db, site, district, replace(step, losses=losses), models, run)
    watch.alarms = sorted(watch.alarms + new, key=lambda alarm: alarm.raised)
    return Counter(again=again.scored_until - start, alarms=len(new))


def _overlap(one: Alarm, other: Alarm) -> bool:
    return one.onset <= (other.stopped or inf) and other.onset <= (one.stopped or inf)
