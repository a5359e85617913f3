"""What the network makes of some hours of one district."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.causes import BURST, GROWING, OTHER_CAUSES, REPAIR
from burstwatch.detect import network
from burstwatch.detect.cycling import SPREAD_H, averaged_if_cycling
from burstwatch.detect.forecast import Forecast, forecast
from burstwatch.detect.history import History
from burstwatch.detect.inputs import AGE_BANDS_H, Series
from burstwatch.detect.network import logit
from burstwatch.detect.step import AGES
from burstwatch.series.clock import DAY_H, WEEK_H

# What may just have happened. A burst has one class for each span of hours in which it may have begun, newest first.
CLASSES = ("nothing", *[BURST] * (len(AGE_BANDS_H) - 1), GROWING, REPAIR, *OTHER_CAUSES)
BURSTS = slice(CLASSES.index(BURST), CLASSES.index(GROWING))
LEAKS = slice(BURSTS.start, BURSTS.stop + 1)  # the bursts, and a leak that grows
MEMORY_H = WEEK_H  # The network's memory starts so long before the first hour that it decides on.
CONTEXT_H = 2 * DAY_H  # It also decides on so many hours before that one, from the readings within them.


def readings_lps(history: History, since: int) -> Array:
    """(hour, reading): the balance at the step that its meters had before `since`. NaN long before then."""
    fine = history.fine and history.fine.window(since - CONTEXT_H, history.clock.end)
    if not fine or not len(fine.sums):
        return history.flow.value[:, None]
    readings = fine.every(fine.window(fine.start, since).step_min())
    return np.vstack([np.full((len(history) - len(readings), readings.shape[1]), np.nan), readings])


@dataclass(frozen=True)
class Assessment:
    """Its arrays have a row for each hour from `start` on. The forecast's reach back further."""

    start: int
    ahead: Forecast
    series: Series
    memory: network.Floats  # (hour, 2, unit)
    spread_h: int = 0  # If the flow was averaged, a step takes so many hours to show in full.

    @classmethod
    def of(
        cls, history: History, since: int, known: Mapping[str, Any] | None = None, fine_since: int = 0
    ) -> "Assessment":
        """For deciding on the hours from `since` on. Readings within the hour are used from `fine_since` on."""
        as_read, history = history, averaged_if_cycling(history, since)
        ahead, start = forecast(history, known, AGES), max(since - MEMORY_H, history.clock.start)
        series = Series.of(history, ahead, readings_lps(history, max(since, fine_since)), start - history.clock.start)
        return cls(
            start, ahead, series, network.remember(series.hourly_inputs()), 0 if history is as_read else SPREAD_H
        )

    @cached_property
    def probabilities(self) -> Array:
        """(hour, class), at the end of each hour."""
        return network.decide("events", self.memory[:, 0], self.series.closing_inputs())

    def probabilities_at(self, places: Indices, readings: Indices) -> Array:
        """(row, class), at these readings of these hours. One within an hour has only the memory of those before."""
        found = self.probabilities[places]
        is_within = readings < self.series.readings.shape[1] - 1
        if is_within.any():
            places, readings = places[is_within], readings[is_within]
            memory = self.memory[places - 1, 0] * (places > 0)[:, None]
            found[is_within] = network.decide("events", memory, self.series.reading_inputs(places, readings))
        return found

    @cached_property
    def log_odds(self) -> Array:
        """For the end of each hour: that a burst has just begun, or a leak is growing."""
        return logit(self.probabilities[:, LEAKS].sum(axis=1))

    @property
    def burst_log_odds(self) -> Array:
        """The same for a burst alone."""
        return logit(self.probabilities[:, BURSTS].sum(axis=1))

    def would_raise(self, now: int, lps: float, threshold: float) -> bool:
        """Whether a burst of `lps`, added to the readings of the day before `now`, would have been called by then."""
        end = now - self.start
        if end <= DAY_H:
            return False
        series = self.series.with_burst(lps, end)
        first = len(series.error) - DAY_H
        memory = network.remember(series.hourly_inputs(first), self.memory[end - DAY_H - 1])
        probabilities = network.decide("events", memory[:, 0], series.closing_inputs(first))
        is_called = probabilities[:, LEAKS].sum(axis=1) > network.expit(threshold)
        return bool((is_called & np.isfinite(series.error[first:])).any())
