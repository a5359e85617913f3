"""Watching one district through time: train when due, score the hours, and apply the alarm policy.

The hourly job and a replay both go through `Watch.advance`. It scores from a window that starts at a fixed
distance before the last training, so the numbers do not depend on how many hours are taken at a time.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from burstwatch.alarms.flow import Call, FlowAlarms
from burstwatch.alarms.incident import Alarm, lapse
from burstwatch.alarms.losses import Losses
from burstwatch.alarms.precedents import but_for_works
from burstwatch.alarms.repaired import WithoutBursts, is_repaired
from burstwatch.alarms.states import CHANGED, YOUNG, Coverage, coverage
from burstwatch.arrays import Array, Indices, Mask
from burstwatch.detect import forecast, rapid
from burstwatch.detect.baseline import ERRORS_H
from burstwatch.detect.collapse import collapsed
from burstwatch.detect.history import OUTCOMES, History, TrainedModel
from burstwatch.detect.protocol import NO_BURST, Fit, Scores
from burstwatch.methods import CONSULTED, DEFAULT, FALLBACK, MLP, RAPID, Detectors
from burstwatch.series.changes import LEARNING_H, REFERENCE_H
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
    coverage: list[Coverage]
    models: dict[str, Fitted]


def training_hours(clock: Clock, first_hour: int, *changes: int) -> Indices:
    """The first local midnight with two weeks of history behind it, and every Monday's after it.

    After a change, the first is that with a week behind it.
    """
    midnight, found = np.flatnonzero(np.diff(clock.day, prepend=clock.day[0])), []
    readies = [first_hour + MIN_HISTORY_H - 1]  # a clock change may take an hour
    for ready, end in zip(readies + [hour + LEARNING_H for hour in changes], [*changes, clock.end], strict=True):
        its = midnight[(clock.start + midnight >= ready) & (clock.start + midnight < end)]
        first = (np.arange(len(its)) == 0) & (clock.start < ready)
        found.append(clock.start + its[first | (clock.weekday[its] == 0)])
    return np.concatenate(found)


@dataclass
class Watch:
    """A district's state between jobs."""

    methods: Detectors
    trainings: Indices
    scored_until: int
    models: dict[str, Fitted] = field(default_factory=dict)  # the latest of each method
    alarms: list[Alarm] = field(default_factory=list)
    withdrawn: list[Alarm] = field(default_factory=list)
    first_hour: int = 0  # of its readings. From then to the first training, only the fallback watches
    changes: Sequence[int] = ()  # the hours at which a new baseline starts. The same holds after each of them
    trained: Sequence[TrainedModel] = ()  # from scenarios, oldest first. Each is a training of the method of its name
    failures: dict[str, Exception] = field(default_factory=dict)  # of the methods that the others went on without
    _without: WithoutBursts | None = None
    _shown: tuple[object, History, History] | None = None  # when it holds, the history as read, and as it is shown

    @property
    def past_changes(self) -> list[int]:
        return [hour for hour in self.changes if hour <= self.scored_until]

    @property
    def changed(self) -> int:
        """The hour of the last change, or 0."""
        return max(self.past_changes, default=0)

    @property
    def is_young(self) -> bool:
        return not ((self.trainings > self.changed) & (self.trainings <= self.scored_until)).any()

    @property
    def last_training(self) -> int:
        if self.is_young:
            return max(self.first_hour, self.changed)
        return int(self.trainings[self.trainings <= self.scored_until][-1])

    @property
    def in_use(self) -> dict[str, Fitted]:
        """The models from after the last change, and from after the balance began."""
        began = max(self.first_hour, self.changed)
        return {name: model for name, model in self.models.items() if model.trained_until >= began}

    @property
    def trained_in_use(self) -> dict[str, TrainedModel]:
        return {model.kind: model for model in self.trained if model.since <= self.scored_until}

    def has_work(self, until: int) -> bool:
        return self.scored_until < until or (self.scored_until == until and bool(self._stale()))

    def needs_from(self, until: int) -> int:
        """The first hour whose readings can bear on what happens up to `until`."""
        start = self.last_training - (TRAINING_H if self._is_due(until) else WARM_UP_H + ERRORS_H) - MEMORY_H
        for change in reversed(self.past_changes):
            start = min(start, change - REFERENCE_H) if change > start else start
        return start

    def needs_fine_from(self, until: int) -> int:
        """The same for readings within the hour."""
        return self.last_training - (rapid.RECORD_H if self._is_due(until) else rapid.CONTEXT_H)

    def _is_due(self, until: int) -> bool:
        coming = (*self.trainings, *(model.since for model in self.trained))
        return bool(self._stale()) or any(self.scored_until < hour <= until for hour in coming)

    def advance(self, history: History, until: int) -> Iterator[Trained | Scored]:
        """Go on to `until`, at most a week at a step. The state is up to date with each step that is yielded."""
        while True:
            if trained := self._train(history):
                yield Trained(trained)
            if self.scored_until >= until:
                return
            yield self.score(history, until)

    def _stale(self) -> dict[str, int]:
        """The methods that are to be fitted, each with the hour that this is due at."""
        trained, last, due = self.trained_in_use, self.last_training, {}
        for name in (detector.name for detector in self.methods.scoring):
            if (self.is_young and name != FALLBACK) or (name == MLP and name not in trained):
                continue
            hour = max(last, trained[name].since) if name in trained else last
            if name not in self.models or self.models[name].trained_until < hour:
                due[name] = hour
        return due

    @contextmanager
    def _spared(self, name: str) -> Iterator[None]:
        """Go on without a method that fails, if it is in shadow or the fallback is there to take over."""
        try:
            yield
        except Exception as error:
            if name in self.methods.raising and (name == FALLBACK or FALLBACK not in self.methods.raising):
                raise
            self.failures[name] = error

    def _train(self, history: History) -> dict[str, Fitted]:
        stale, fitted = self._stale(), dict[str, Fitted]()
        for now in sorted(set(stale.values())):
            fitted |= self._fit(self._after_changes(history), [name for name in stale if stale[name] == now], now)
        return fitted

    def _fit(self, history: History, stale: Sequence[str], now: int) -> dict[str, Fitted]:
        past, clean = (one.window(now - TRAINING_H, now).without_works() for one in (history, self._clean(history)))
        leaky = _under(past.clock, [alarm for alarm in self.alarms if alarm.verdict_by(now) != "dismissed"])
        telling = but_for_works(self.alarms, history.planned)
        outcomes = {v: _under(past.clock, [a for a in telling if a.outcome_by(now) == v]) for v in OUTCOMES}
        expected: dict[str, Array] = {}
        past = replace(past, expected=expected, outcomes=outcomes, trained=self.trained_in_use)
        first = (
            past.clock.start + int(np.isfinite(past.flow.value).argmax())
            if np.isfinite(past.flow.value).any()
            else None
        )
        trained, default = {}, next((one for one in self.methods.scoring if one.name == DEFAULT), None)
        consults = DEFAULT in stale and default and default.is_due(self._fit_of(DEFAULT), now)
        for detector in self.methods.scoring:
            name, previous = detector.name, self._fit_of(detector.name)
            with self._spared(name):
                shown = replace(past, flow=clean.flow) if name == DEFAULT else past
                if name in stale and (fit := detector.fit(shown, leaky, previous) or previous):
                    self.models[name] = trained[name] = Fitted(
                        replace(fit, learned_from=fit.learned_from or first), now
                    )
                if name in CONSULTED and name in self.in_use and consults:
                    recent = detector.score(self.models[name].fit, past.latest(forecast.TRAINING_H)).expected
                    expected[name] = np.append(np.full(len(past) - len(recent), np.nan), recent)
        return trained

    def _fit_of(self, name: str) -> Fit | None:
        return self.models[name].fit if name in self.in_use else None

    def _after_changes(self, history: History) -> History:
        if not self.changed:
            return history
        when = self.changed, self.is_young
        if not self._shown or self._shown[0] != when or self._shown[1] is not history:
            self._shown = when, history, history.after(self.past_changes, not self.is_young)
        return self._shown[2]

    def _clean(self, history: History) -> History:
        if not self._without or self._without.measured is not history:
            self._without = WithoutBursts(history)
        repaired = [alarm for alarm in self.alarms if is_repaired(alarm, self.scored_until, self.last_training)]
        return self._without.history([alarm for alarm in repaired if alarm.raised > self.changed])

    def score(self, history: History, until: int) -> Scored:
        """Go on with the models in hand: to `until`, to the next training or change, or to the end of a burst."""
        start, history, models = self.scored_until, self._after_changes(history), self.in_use
        stops = (
            *self.trainings[self.trainings > start][:1].tolist(),
            *self.changes,
            *(one.since for one in self.trained),
        )
        end = min([until, *(hour for hour in stops if hour > start)])
        first, clean = self.last_training - WARM_UP_H, self._clean(history)
        expected: dict[str, Array] = {}
        window, scores = replace(history.window(first, end), expected=expected, trained=self.trained_in_use), {}
        for detector in (detector for detector in self.methods.scoring if detector.name in models):
            shown = replace(window, flow=clean.window(first, end).flow) if detector.name == DEFAULT else window
            with self._spared(detector.name):
                scores[detector.name] = detector.score(self.models[detector.name].fit, shown)
                left_out = np.isnan(shown.flow.value) & np.isfinite(window.flow.value)
                expected[detector.name] = np.where(left_out, shown.flow.usual, scores[detector.name].expected)
        fits = {name: self.models[name].fit for name in scores}
        limit_lps = fits[DEFAULT].parameters["detectable_lps"] if DEFAULT in fits else None
        hours = set((window.clock.start + np.flatnonzero(collapsed(window))).tolist())
        lapsed = lapse(self.alarms, start) if start == self.changed else []
        policy = FlowAlarms(clean, self.alarms, self.withdrawn, limit_lps or 0.0, hours)
        policy.running.losses |= {alarm: {} for alarm in lapsed}
        is_called = np.any([found.burst_age_h != NO_BURST for found in scores.values()], axis=0)
        for hour in range(start, end):
            if not (running := list(policy.open)) and not (scores and is_called[hour - window.clock.start]):
                continue
            policy.observe(hour, _calls(scores, hour, hour - window.clock.start), self.methods.raising)
            if any(is_repaired(alarm, hour + 1, self.last_training) for alarm in running):
                end, window = hour + 1, window.window(first, hour + 1)
                scores = {name: found.first(len(window)) for name, found in scores.items()}
                break
        steady = [
            name for name in self.methods.raising if name != RAPID
        ] or self.methods.raising  # it sees only a burst's start
        raising = {name: scores[name] for name in steady if name in scores}
        youth = (CHANGED if self.changed else YOUNG) if self.is_young else None
        covered = list(coverage(window, raising, fits, start, youth))
        self.scored_until = end
        return Scored(start, end, scores, policy.running.losses, covered, dict(self.models))

    def look_ahead(self, history: History) -> Scored:
        """Raise what the readings of the hour under way already show. `score` raises it again when that hour ends."""
        hour, losses = self.scored_until, Losses()
        is_begun = history.fine and history.fine.until_min > 60 * hour and history.clock.end > hour
        if is_begun and RAPID in self.methods.raising and RAPID in self.in_use:
            history = self._after_changes(history)
            window = history.window(self.last_training - WARM_UP_H, hour + 1)
            detector = next(detector for detector in self.methods.scoring if detector.name == RAPID)
            with self._spared(RAPID):
                calls = _calls({RAPID: detector.score(self.models[RAPID].fit, window)}, hour, len(window) - 1)
                if (call := calls.get(RAPID)) and call.leap:
                    policy = FlowAlarms(self._clean(history), self.alarms, self.withdrawn)
                    if policy.raise_early(hour + 1, RAPID, call, call.leap):
                        losses[self.alarms[-1]] = {}
        return Scored(hour, hour, {}, losses, [], dict(self.models))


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
            found.baselines.get(place),
            found.leaps.get(place),
        )
        for name, found in scores.items()
        if found.burst_age_h[place] != NO_BURST
    }
