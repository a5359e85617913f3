"""Watching one district through time: train when due, score the hours, and apply the alarm policy.

The hourly job and a replay both go through `Watch.advance`. It scores from a window that starts at a fixed
distance before the last training, so the numbers do not depend on how many hours are taken at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from burstwatch.alarms.flow import Call, FlowAlarms
from burstwatch.alarms.incident import Alarm
from burstwatch.alarms.losses import Losses
from burstwatch.arrays import Array, Indices, Mask
from burstwatch.detect import forecast
from burstwatch.detect.baseline import ERRORS_H
from burstwatch.detect.history import OUTCOMES, History
from burstwatch.detect.protocol import NO_BURST, Fit, Scores
from burstwatch.methods import CONSULTED, DEFAULT, Detectors
from burstwatch.series.clock import DAY_H, WEEK_H, Clock
from burstwatch.series.usual import MEMORY_H

MIN_HISTORY_H = 14 * DAY_H
TRAINING_H = 52 * WEEK_H  # the most that a detector is given to learn from
WARM_UP_H = 10 * WEEK_H  # the hours before a training that scoring starts from


@dataclass
class Fitted:
    fit: Fit
    trained_until: int
    id: int | None = None


@dataclass(frozen=True)
class Trained:
    models: dict[str, Fitted]


@dataclass(frozen=True)
class Scored:
    """The hours from `start` to `end`. The scores' arrays run to `end`, and start earlier."""

    start: int
    end: int
    scores: dict[str, Scores]
    losses: Losses  # of every alarm that was open in these hours


def training_hours(clock: Clock, first_hour: int) -> Indices:
    """The first local midnight with two weeks of history behind it, and every Monday's after it."""
    midnight = np.flatnonzero(np.diff(clock.day, prepend=clock.day[0]))
    ready = first_hour + MIN_HISTORY_H - 1  # a clock change may take an hour
    midnight = midnight[clock.start + midnight >= ready]
    first = (np.arange(len(midnight)) == 0) & (clock.start < ready)
    return clock.start + midnight[first | (clock.weekday[midnight] == 0)]


@dataclass
class Watch:
    """A district's state between jobs."""

    methods: Detectors
    trainings: Indices
    scored_until: int  # no earlier than the first training
    models: dict[str, Fitted] = field(default_factory=dict)  # the latest of each method
    alarms: list[Alarm] = field(default_factory=list)
    withdrawn: list[Alarm] = field(default_factory=list)

    @property
    def last_training(self) -> int:
        return int(self.trainings[self.trainings <= self.scored_until][-1])

    def has_work(self, until: int) -> bool:
        return self.scored_until < until or (self.scored_until == until and bool(self._stale()))

    def needs_from(self, until: int) -> int:
        """The first hour whose readings can bear on what happens up to `until`."""
        due = self._stale() or ((self.trainings > self.scored_until) & (self.trainings <= until)).any()
        return self.last_training - (TRAINING_H if due else WARM_UP_H + ERRORS_H) - MEMORY_H

    def advance(self, history: History, until: int) -> Iterator[Trained | Scored]:
        """Go on to `until`, at most a week at a step. The state is up to date with each step that is yielded."""
        while True:
            if trained := self._train(history):
                yield Trained(trained)
            if self.scored_until >= until:
                return
            yield self.score(history, until)

    def _stale(self) -> list[str]:
        fresh = {name for name, model in self.models.items() if model.trained_until >= self.last_training}
        return [detector.name for detector in self.methods.scoring if detector.name not in fresh]

    def _train(self, history: History) -> dict[str, Fitted]:
        stale, now = self._stale(), self.last_training
        if not stale:
            return {}
        past = history.window(now - TRAINING_H, now)
        leaky = _under(past.clock, [alarm for alarm in self.alarms if alarm.verdict_by(now) != "dismissed"])
        outcomes = {v: _under(past.clock, [a for a in self.alarms if a.outcome_by(now) == v]) for v in OUTCOMES}
        expected: dict[str, Array] = {}
        past = replace(past, expected=expected, outcomes=outcomes)
        trained = {}
        for detector in self.methods.scoring:
            name = detector.name
            previous = self.models[name].fit if name in self.models else None
            if name in stale and (fit := detector.fit(past, leaky, previous) or previous):
                self.models[name] = trained[name] = Fitted(fit, now)
            if name in CONSULTED and name in self.models and DEFAULT in stale:
                recent = detector.score(self.models[name].fit, past.latest(forecast.TRAINING_H)).expected
                expected[name] = np.append(np.full(len(past) - len(recent), np.nan), recent)
        return trained

    def score(self, history: History, until: int) -> Scored:
        """Go on with the models in hand, to `until` or to the next training."""
        end = int(self.trainings[self.trainings > self.scored_until].min(initial=until))
        expected: dict[str, Array] = {}
        window = replace(history.window(self.last_training - WARM_UP_H, end), expected=expected)
        scores = {}
        for detector in self.methods.scoring:
            if detector.name in self.models:
                scores[detector.name] = detector.score(self.models[detector.name].fit, window)
                expected[detector.name] = scores[detector.name].expected
        policy = FlowAlarms(history, self.alarms, self.withdrawn)
        start = self.scored_until
        for hour in range(start, end):
            policy.observe(hour, _calls(scores, hour, hour - window.clock.start), self.methods.raising)
        self.scored_until = end
        return Scored(start, end, scores, policy.running.losses)


def _under(clock: Clock, alarms: list[Alarm]) -> Mask:
    hours = np.zeros(len(clock), bool)
    for alarm in alarms:
        hours[max(alarm.onset - clock.start, 0) : max((alarm.stopped or clock.end) - clock.start, 0)] = True
    return hours


def _calls(scores: dict[str, Scores], hour: int, place: int) -> dict[str, Call]:
    return {
        name: Call(
            hour - int(found.burst_age_h[place]),
            None if found.probability is None else float(found.probability[place]),
            found.gradual is not None and bool(found.gradual[place]),
            found.why.get(place),
        )
        for name, found in scores.items()
        if found.burst_age_h[place] != NO_BURST
    }
