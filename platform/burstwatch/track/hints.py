"""What is known of leaks besides the snapshots: sudden steps, other methods' alarms and places, and logged repairs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from burstwatch.arrays import Array
from burstwatch.observed.layout import SensorLayout
from burstwatch.series.clock import DAY_H
from burstwatch.track.leak import Course

FAULT_SHARE = 0.1  # of all lasting changes, those that are a gauge's own
TRUST = 0.5  # the probability that a hint is about the leak whose time it fits
FITS_H = 2 * DAY_H

# Odds are natural logarithms. These stand against:
UNTIMED_ODDS = 3.0  # an onset or a repair at an hour for which there is no other sign
STOP_ODDS = 8.0  # a repair that was not logged
GROWTH_ODDS = 3.0  # a burst that also grows


@dataclass(frozen=True, eq=False)
class Hint:
    source: str  # alarm, location or repair
    known: int  # the hour from which it may be used
    hour: int  # when a leak is said to have begun, or to have been repaired
    weight: Array  # links: how likely each is to be the place; all 0 if nothing is said of it

    @property
    def is_step(self) -> bool:
        """Whether a district's flow rose suddenly then."""
        return self.source == "alarm" and self.known - self.hour <= DAY_H


@dataclass(frozen=True, eq=False)
class Prior:
    """The log odds on each course and place of a leak, before the snapshots are looked at."""

    layout: SensorLayout
    steps: Sequence[int]  # the hours at which something suddenly changed
    hints: Sequence[Hint]
    weights: Array | None = None  # links: how likely each is to break, if not by its length alone

    def of(self, course: Course) -> Array:
        begun, repaired = self._fitting(course.onset, False), self._fitting(course.stopped, True)
        stepped = course.onset in self.steps
        odds = -GROWTH_ODDS * (course.growing and (course.sudden or stepped))
        odds -= UNTIMED_ODDS * (not (course.sudden and (stepped or begun)))
        chance = self._anywhere
        for hint in begun[-1:]:  # the latest knows the most
            chance = (1 - TRUST) * chance + TRUST * self._said(hint)
        if course.stopped:
            unlogged = np.exp(-STOP_ODDS - UNTIMED_ODDS * (course.stopped not in self.steps))
            chance = chance * (unlogged + sum(np.minimum(self._said(hint) / self._anywhere, 1) for hint in repaired))
        return odds + np.log(chance)

    def _fitting(self, hour: int | None, is_repair: bool) -> list[Hint]:
        return [
            hint
            for hint in self.hints
            if hour and (hint.source == "repair") == is_repair and abs(hint.hour - hour) <= FITS_H
        ]

    def _said(self, hint: Hint) -> Array:
        weight = np.append(hint.weight[self.layout.pipes], np.zeros(len(self.layout.measures)))
        return weight / weight.sum() if weight.any() else self._anywhere

    @cached_property
    def _anywhere(self) -> Array:
        weights = (self.layout.network.length_m if self.weights is None else self.weights)[self.layout.pipes]
        gauges = len(self.layout.measures)
        return np.append((1 - FAULT_SHARE) * weights / weights.sum(), np.full(gauges, FAULT_SHARE / gauges))
