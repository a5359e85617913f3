"""Watching one district through time: train when due, score the hours, and apply the alarm policy.

The hourly job and a replay both go through `Watch.advance`. It scores from a window that starts at a fixed
distance before the last training, so the numbers do not depend on how many hours are taken at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from burstwatch.arrays import Indices, Mask
from burstwatch.detect.alarm import Alarm
from burstwatch.detect.baseline import ERRORS_H
from burstwatch.detect.history import History
from burstwatch.detect.methods import Methods
from burstwatch.detect.policy import Call, Policy
from burstwatch.detect.protocol import NO_BURST, Fit, Scores
from burstwatch.series.clock import DAY_H, WEEK_H, Clock
from burstwatch.series.usual import MEMORY_H

MIN_HISTORY_H = 14 * DAY_H
TRAINING_H = 52 * WEEK_H  # the most that a detector is given to learn from
WARM_UP_H = 12 * DAY_H  # the hours before a training that scoring starts from


@dataclass
class Model:
    fit: Fit
    trained_until: int
    id: int | None = None


@dataclass(frozen=True)
class Trained:
    models: dict[str, Model]


@dataclass(frozen=True)
class Scored:
    """The hours from `start` to `end`. The scores' arrays run to `end`, and start earlier."""

    start: int
    end: int
    scores: dict[str, Scores]
    losses: dict[Alarm, dict[int, tuple[float, float]]]  # of every alarm that was open in these hours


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

    methods: Methods
    trainings: Indices
    scored_until: int  # no earlier than the first training
    models: dict[str, Model] = field(default_factory=dict)  # the latest of each method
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
            yield self._score(history, int(self.trainings[self.trainings > self.scored_until].min(initial=until)))

    def _stale(self) -> list[str]:
        fresh = {name for name, model in self.models.items() if model.trained_until >= self.last_training}
        return [detector.name for detector in self.methods.scoring if detector.name not in fresh]

    def _train(self, history: History) -> dict[str, Model]:
        stale, now = self._stale(), self.last_training
        if not stale:
            return {}
        past = history.window(now - TRAINING_H, now)
        leaky = self._leaky(past.clock)
        trained = {}
        for detector in self.methods.scoring:
            if detector.name in stale:
                previous = self.models[detector.name].fit if detector.name in self.models else None
                if fit := detector.fit(past, leaky, previous) or previous:
                    trained[detector.name] = Model(fit, now)
        self.models |= trained
        return trained

    def _leaky(self, clock: Clock) -> Mask:
        hours = np.arange(clock.start, clock.end)
        leaky = np.zeros(len(clock), bool)
        for alarm in self.alarms:
            if not alarm.dismissed_by(clock.end):
                leaky |= (hours >= alarm.onset) & (hours < (alarm.stopped or clock.end))
        return leaky

    def _score(self, history: History, end: int) -> Scored:
        window = history.window(self.last_training - WARM_UP_H, end)
        scores = {
            detector.name: detector.score(self.models[detector.name].fit, window)
            for detector in self.methods.scoring
            if detector.name in self.models
        }
        policy = Policy(history, self.alarms, self.withdrawn)
        start = self.scored_until
        for hour in range(start, end):
            place = hour - window.clock.start
            calls = {
                name: Call(hour - int(s.burst_age_h[place]), None if s.probability is None else s.probability[place])
                for name, s in scores.items()
                if s.burst_age_h[place] != NO_BURST
            }
            policy.observe(hour, calls, self.methods.raising)
        self.scored_until = end
        return Scored(start, end, scores, policy.losses)
