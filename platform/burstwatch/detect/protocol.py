"""What every detector is: something fitted once a week, that then scores each hour from the past alone."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, Protocol

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.compiled import compiled
from burstwatch.detect.assessment import Assessment
from burstwatch.detect.baseline import Baseline
from burstwatch.detect.history import History

NO_BURST = -1
FOUND_SHARE = 0.8  # of the bursts of a detection limit's size are found within a day
MOST_PROBABLE = 0.95  # flow alone never tells a burst from a legitimate use that looks like one


class Level(IntEnum):
    """The numbers are stored, so they never change."""

    NORMAL = 0
    ANOMALY = 1
    ALARM = 2


@dataclass(frozen=True)
class Fit:
    """What a detector learned."""

    parameters: Mapping[str, Any]  # plain JSON, so that no library upgrade can strand it
    description: str
    cod: float | None = None  # coefficient of determination on the training data
    learned_from: int | None = None  # the first hour that it used, if that is not the first of the history
    trained_model_id: int | None = None  # of the model from scenarios that it rests on


@dataclass(frozen=True)
class Leap:
    """A rise that readings within the hour have shown."""

    lps: float
    early_min: int  # before the end of the hour
    held_min: int


@dataclass(frozen=True)
class Call:
    """A detector's finding that the flow has risen by a leak."""

    onset: int
    probability: float | None = None
    gradual: bool = False
    why: str | None = None
    baseline: Baseline | None = None
    leap: Leap | None = None


@dataclass(frozen=True)
class Scores:
    """One entry for each hour of a history, in L/s. An hour whose `observed` or `expected` is NaN has no score."""

    observed: Array
    expected: Array
    band_top: Array  # the top of the normal band
    threshold: Array  # what the flow had to pass for level ALARM
    level: Indices
    burst_age_h: Indices  # where the detector calls a burst, the hours since the one it began in; else NO_BURST
    probability: Array | None = None
    gradual: Mask | None = None  # the calls that are of a slow rise, and so never of a second burst
    why: Mapping[int, str] = field(default_factory=dict)  # a few words, for the hours in which it calls a burst
    baselines: Mapping[int, Baseline] = field(default_factory=dict)  # for those hours, if the usual flow is no guide
    leaps: Mapping[int, Leap] = field(default_factory=dict)  # for those hours, from a detector that reads within them
    assessment: Assessment | None = None  # the default detector's, for following alarms and for testing `clear`
    log_odds_threshold: float = 0.0  # the same detector's

    @property
    def scored(self) -> Mask:
        return np.isfinite(self.observed) & np.isfinite(self.expected)

    def first(self, hours: int) -> "Scores":
        """The scores of the first so many hours."""
        arrays: dict[str, Any] = {name: one[:hours] for name, one in vars(self).items() if isinstance(one, np.ndarray)}
        return replace(self, **arrays)

    def call(self, place: int, hour: int) -> Call | None:
        """That of `hour`, which is at this place in the arrays."""
        if self.burst_age_h[place] == NO_BURST:
            return None
        probability = None if self.probability is None else float(self.probability[place]) or None
        is_gradual = self.gradual is not None and bool(self.gradual[place])
        more = self.why.get(place), self.baselines.get(place), self.leaps.get(place)
        return Call(hour - int(self.burst_age_h[place]), probability, is_gradual, *more)


class Detector(Protocol):
    @property
    def name(self) -> str: ...

    def fit(self, history: History, leaky: Mask, previous: Fit | None) -> Fit | None:
        """Learn from `history`, whose `leaky` hours were under an alarm. None if there is too little of it."""

    def score(self, fit: Fit, history: History) -> Scores:
        """Score every hour, each from that hour and earlier ones only."""


def with_calls(
    observed: Array, expected: Array, top: Array, is_anomaly: Mask, calls: Mapping[int, Call], start: int
) -> Scores:
    """The scores of a detector that makes its own calls. They are keyed by their places after the hour `start`."""
    age_h, probability, gradual = (
        np.full(len(observed), NO_BURST),
        np.zeros(len(observed)),
        np.zeros(len(observed), bool),
    )
    for place, call in calls.items():
        age_h[place], probability[place], gradual[place] = (
            start + place - call.onset,
            min(call.probability or 0, MOST_PROBABLE),
            call.gradual,
        )
    level = np.where(age_h != NO_BURST, Level.ALARM, is_anomaly)
    why = {place: call.why for place, call in calls.items() if call.why}
    leaps = {place: call.leap for place, call in calls.items() if call.leap}
    return Scores(observed, expected, top, top, level, age_h, probability, gradual, why, leaps=leaps)


def judge(observed: Array, expected: Array, band_top: Array, anomaly: Array, threshold: Array, hours: int) -> Scores:
    """Levels against the two lines, calling a burst once `hours` scored hours in a row are at level ALARM."""
    threshold = np.maximum(threshold, anomaly)
    level = (observed > anomaly).astype(np.int64) + (observed > threshold)
    age_h = _run_ages(level == Level.ALARM.value, np.isfinite(observed) & np.isfinite(expected), hours)
    return Scores(observed, expected, band_top, threshold, level, age_h)


@compiled
def _run_ages(is_high: Mask, is_scored: Mask, least: int) -> Indices:
    """The hours since each run of high scores began, once it has `least` of them. Else NO_BURST."""
    age_h = np.full(len(is_high), NO_BURST)
    began = length = 0
    for hour in range(len(is_high)):
        if is_scored[hour]:
            length = length + 1 if is_high[hour] else 0
            if length == 1:
                began = hour
            if length >= least:
                age_h[hour] = hour - began
    return age_h
