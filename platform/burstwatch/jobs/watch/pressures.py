"""The hourly job's part for pressures alone: check the loggers, fit when due, and look for falls.

It goes from one training to the next, and its windows start at fixed distances before that, so the rows do not depend
on how many hours are taken at a time.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache, partial

import numpy as np
from sqlalchemy import Connection

from burstwatch.alarms.findings import Finding, lapses
from burstwatch.alarms.incident import Alarm
from burstwatch.arrays import Arrays, Mask
from burstwatch.detect import pressure
from burstwatch.engine.falls import LOOK_BACK_H, FallFinder, burst_hours
from burstwatch.engine.steps import Step
from burstwatch.jobs.watch.events import MayRaise, hours_read, raising
from burstwatch.methods import PRESSURE
from burstwatch.observed.event import Gauge
from burstwatch.observed.loggers import but_for_leaks, check
from burstwatch.series.clock import DAY_H, HOUR_US, WEEK_H, Clock, to_hour
from burstwatch.series.pressures import DRY_M, USUAL_DAYS, Pressures, steps_an_hour
from burstwatch.series.trace import NO_READINGS, Quality, Trace
from burstwatch.site.members import dates, stretches
from burstwatch.store import networks, pressures, readings, states, works
from burstwatch.store.runs import Run
from burstwatch.store.sites import Site

MOST_LOGGERS = 64  # in a group, which has its own model and its own budget of false alarms
DAILY_H, WEEKLY_H = 2 * WEEK_H, pressure.RECORD_H  # It is fitted daily, and then weekly, until it is so old.
EVERY_WEEKS = 3  # Later it is fitted so often.
USUAL_H = (USUAL_DAYS + 1) * DAY_H
BLOCK_H = 12 * WEEK_H  # of readings, read at a time
KEPT = (Quality.GOOD, Quality.AFTER_GAP, Quality.SPIKE)  # a burst's start may be flagged, and a median takes out spikes


def hours_due(db: Connection, site: Site, until: datetime | None) -> range:
    """Those that every working logger has sent, and that are not scored yet."""
    read = _hours_read(site, until)
    return range(min(max(pressures.scored_until(db, site) or 0, read.start), read.stop), read.stop)


def check_loggers(db: Connection, site: Site, until: datetime | None, due: range) -> None:
    """Note their silence, and their faults at each training. The tracker reads ahead, so this comes before any step."""
    if not (read := _hours_read(site, until)):
        return
    with db.begin():
        last_at = max(sensor.last_at for sensor in site.pressures.values() if sensor.last_at)
        is_silent = until and to_hour(until) - to_hour(last_at) > site.settings.late_hours
        if due:
            pressures.forget_faults_from(db, site, due.start)  # A killed job may have got further with them.
            pressures.set_scored_until(db, site, due.start)
        pressures.note_silence(db, site, last_at if is_silent else None)
        checked = pressures.models(db, site)[0] if due else 0
        for regime in _regimes(db, site, read, due):
            hours = [hour for hour in regime.trainings if due.start <= hour < regime.hours.stop]
            if checked < regime.hours.start and due.start not in hours:
                hours = [hour for hour in regime.trainings if hour < due.start][-1:] + hours
            for hour in hours:
                _check(db, site, regime, hour, checked)
                checked = hour


def steps(
    db: Connection, site: Site, run: Run, until: datetime | None, names: Sequence[str], alarms: Sequence[Alarm]
) -> Iterator[Step]:
    """One for each hour that is due. `alarms` are those with no district."""
    with db.begin():
        read, due, planned = _hours_read(site, until), hours_due(db, site, until), works.hours(db, site)
    edges = dates(member for district in site.districts.values() for member in district.members)
    for regime in _regimes(db, site, read, due):
        start, follows_change = regime.hours.start, regime.hours.start > read.start
        if follows_change and start >= due.start:
            yield Step(start, lapses([alarm for alarm in alarms if alarm.falls_m], start))
        watch = _Watch(db, site, run, regime, planned, alarms, raising(site, PRESSURE, names))
        for hours in stretches(range(max(due.start, start), regime.hours.stop), [*regime.trainings, *edges]):
            models = watch.models(hours.start, follows_change)
            yield from watch.steps(models if not names or PRESSURE in names else [], hours)


def _hours_read(site: Site, until: datetime | None) -> range:
    return hours_read(site, site.pressures, site.pressures, until)


def _regimes(db: Connection, site: Site, read: range, due: range) -> list["_Regime"]:
    return [_Regime(db, site, hours) for hours in stretches(read, site.changes()) if due and hours.stop > due.start]


def _check(db: Connection, site: Site, regime: "_Regime", hour: int, checked: int) -> None:
    """`checked` is the hour of the check before, or 0."""
    week, spells = regime.last_week(hour), pressures.spells(db, site)
    gauges = [Gauge(name, one.kind, one.element or "", week[name].sound()) for name, one in site.pressures.items()]
    faults = check(gauges, networks.load(db, site) if site.loggers else None, hour * HOUR_US)
    known = {name for name, one in site.pressures.items() if one.first_at and to_hour(one.first_at) < checked - DAY_H}
    earlier = [spell.fault for spell in spells if not spell.until]
    silent = {name for name, trace in week.items() if len(np.unique(trace.time_us // HOUR_US)) < DAY_H}
    faults = [one for one in but_for_leaks(faults, earlier, known) if one.sensor not in silent]
    faults += [one for one in earlier if one.sensor in silent]
    pressures.save_faults(db, site, hour if checked or spells else regime.hours.start, faults)


def _district_of(site: Site, logger: str, hour: int) -> str | None:
    inside = (
        one
        for one in site.districts.values()
        if logger in one.sensors("pressure", at=hour) or site.takes_all_loggers(one)
    )
    return next((district.name for district in inside), None)


@dataclass
class _Regime:
    """The loggers' readings between two changes of the site file. No earlier one says what is usual."""

    db: Connection
    site: Site
    hours: range
    _traces: Mapping[str, Trace] = field(default_factory=dict)
    _loaded: range = range(0)

    def __post_init__(self) -> None:
        clock = self.clock(self.hours.start, self.hours.stop + 1)
        midnight = np.flatnonzero(np.diff(clock.day, prepend=clock.day[0]))
        is_monday, week = clock.weekday[midnight] == 0, clock.day[midnight] // 7
        is_due = (midnight < DAILY_H) | (is_monday & ((midnight < WEEKLY_H) | (week % EVERY_WEEKS == 0)))
        self.trainings: list[int] = (clock.start + midnight[is_due & (midnight >= pressure.FEWEST_H)]).tolist()

    def clock(self, start: int, end: int) -> Clock:
        return Clock.between(start, end, self.site.timezone, self.site.settings.country)

    def last_week(self, hour: int) -> dict[str, Trace]:
        traces = self.traces(range(max(hour - WEEK_H, self.hours.start), hour))
        return {name: trace.since((hour - WEEK_H) * HOUR_US) for name, trace in traces.items()}

    def traces(self, hours: range) -> dict[str, Trace]:
        """Of these hours, and of those before them that say what is usual."""
        start = hours.start - USUAL_H
        if start < self._loaded.start or hours.stop > self._loaded.stop:
            self._loaded = range(start, min(hours.stop + BLOCK_H, self.hours.stop))
            span_us = self._loaded.start * HOUR_US, self._loaded.stop * HOUR_US
            read = {name: readings.load(self.db, one, *span_us, False) for name, one in self.site.pressures.items()}
            self._traces = {name: one[np.isin(one.quality, KEPT) | (one.value <= DRY_M)] for name, one in read.items()}
        edges_us = start * HOUR_US, hours.stop * HOUR_US
        return {name: trace[slice(*np.searchsorted(trace.time_us, edges_us))] for name, trace in self._traces.items()}


@dataclass
class _Watch:
    db: Connection
    site: Site
    run: Run
    regime: _Regime
    planned: works.PlannedHours
    alarms: Sequence[Alarm]
    site_lets_raise: MayRaise

    def models(self, hour: int, follows_change: bool) -> list[Arrays]:
        """Those that hold from this hour on. They are fitted if that is due."""
        with self.db.begin():
            trained, models = pressures.models(self.db, self.site)
            if follows_change and trained < self.regime.hours.start:
                trained, models = 0, []
            due = max((training for training in self.regime.trainings if training <= hour), default=0)
            if due > trained and (due == hour or not trained):
                return self._train(due) or models
        return models

    def steps(self, models: Sequence[Arrays], hours: range) -> Iterator[Step]:
        finders: dict[int, tuple[list[range], FallFinder]] = {}  # by group, with the bursts' hours that it leaves out
        blind = cache(partial(self._blind_hours, hours))

        def may_raise(district: str | None, now: int) -> bool:
            """In a district whose flow would show a burst, the flow decides."""
            return self.site_lets_raise(district) and not (district and not blind(district)[now - 1 - hours.start])

        def findings(now: int) -> Iterator[Finding]:
            for group, model in enumerate(models):
                names = model["loggers"].tolist()
                bursts = burst_hours(self.alarms, names)
                if group not in finders or finders[group][0] != bursts:  # What is usual depends on them.
                    scored = range(max(now - 1 - LOOK_BACK_H, self.regime.hours.start), hours.stop)
                    with self.db.begin():
                        window = self._pressures(names, scored, int(model["per_hour"]))
                    districts = [_district_of(self.site, name, hours.start) for name in names]
                    finders[group] = bursts, FallFinder(window, pressure.score(model, window), districts, may_raise)
                yield from finders[group][1].step(now, self.alarms)

        def save(now: int) -> None:
            judged = max((finder.judged_until(now) for _, finder in finders.values()), default=0)
            pressures.set_scored_until(self.db, self.site, now, judged)

        for now in range(hours.start + 1, hours.stop + 1):
            yield Step(now, findings(now), partial(save, now), may_skip_save=now < hours.stop)

    def _blind_hours(self, hours: range, district: str) -> Mask:
        with self.db.begin():
            return states.unwatched_hours(self.db, self.site, self.site.districts[district], hours)

    def _train(self, hour: int) -> list[Arrays]:
        record = range(max(hour - pressure.RECORD_H, self.regime.hours.start), hour)
        week = self.regime.last_week(hour)
        names = [name for name in week if len(week[name])]
        names.sort(key=lambda name: _district_of(self.site, name, hour) or "")
        models = []
        for group in np.array_split(names, -(-len(names) // MOST_LOGGERS)) if names else ():
            per_hour = steps_an_hour([week[name] for name in group])
            window = self._pressures(group.tolist(), record, per_hour, to_learn=True)
            if model := pressure.fit(window, self.site.settings.false_alarms_per_month):
                models.append(model)
        pressures.save_models(self.db, self.site, hour, models, self.run)
        return models

    def _pressures(self, names: Sequence[str], hours: range, per_hour: int, to_learn: bool = False) -> Pressures:
        traces = self.regime.traces(hours)
        clock = self.regime.clock(max(hours.start - USUAL_H, self.regime.hours.start), hours.stop)
        its_works = {name: self.planned.at(self.site, name) for name in names}
        planned = np.column_stack([clock.among(its_works[name]) for name in names])
        read = {name: traces.get(name, NO_READINGS) for name in names}
        if to_learn:
            read = {name: trace.without(its_works[name]) for name, trace in read.items()}
        whole = Pressures.of(read, clock, per_hour, burst_hours(self.alarms, names), planned)
        return whole.window(hours.start, hours.stop)
