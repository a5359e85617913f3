"""A site's pressures at one common step, beside what was usual at that time of day."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.series.clock import DAY_H, HOUR_US, Clock
from burstwatch.series.lags import row_medians, trailing_median
from burstwatch.series.trace import Trace

STEPS_AN_HOUR = np.array([1, 2, 4, 6, 12])  # faster readings are averaged
MANY_LOGGERS, MANY_STEPS = 16, 4  # more loggers than this take at most so many steps an hour, for speed
DRY_M = 0.5  # a logger that reads less is off the main, unless the pressure has collapsed at the others too
USUAL_DAYS = 14
LASTING_MIN = 90  # a running median over so long takes out surges and brief draws


@dataclass(frozen=True, eq=False)
class Pressures:
    """Arrays are (step, logger), and NaN where unknown."""

    names: Sequence[str]
    clock: Clock
    value_m: Array
    excess_m: Array  # over the median at that time of the days before, as far as it lasts
    of_day_type_m: Array  # how far below that the working days were, or the weekends, whichever this day is

    @classmethod
    def of(
        cls,
        traces: Mapping[str, Trace],
        clock: Clock,
        per_hour: int,
        bursts: Sequence[range] = (),
        planned: Mask | None = None,
    ) -> "Pressures":
        """The hours of `bursts` are no part of the usual, nor are those of `planned` works, as (hour, logger)."""
        edges_us = clock.start * HOUR_US + np.arange(len(clock) * per_hour + 1) * (HOUR_US // per_hour)
        value_m = np.column_stack([trace.means(edges_us) for trace in traces.values()])
        day, by_hour = clock.day - clock.day[0], np.where(value_m > DRY_M, value_m, np.nan).reshape(len(clock), -1)
        if planned is not None:
            by_hour[np.tile(planned, per_hour)] = np.nan
        days, weekend = np.full((day[-1] + 1, DAY_H, by_hour.shape[1]), np.nan), np.zeros(day[-1] + 1, bool)
        days[day, clock.hour_of_day], weekend[day] = by_hour, clock.weekend
        for burst in bursts:
            hours = slice(max(burst.start - clock.start, 0), max(burst.stop - clock.start, 0))
            days[day[hours], clock.hour_of_day[hours]] = np.nan
        usual = np.full((2, *days.shape), np.nan)
        for today in range(1, len(days)):
            past = np.arange(max(today - USUAL_DAYS, 0), today)
            for kind, chosen in enumerate((past, past[weekend[past] == weekend[today]])):
                if len(chosen):
                    usual[kind, today] = row_medians(days[chosen].reshape(len(chosen), -1).T.copy()).reshape(DAY_H, -1)
        usual_m, alike_m = (one[day, clock.hour_of_day].reshape(value_m.shape) for one in usual)
        low = np.sum(value_m < usual_m / 2, axis=1, keepdims=True)
        has_collapsed = (low > 1) & (2 * low >= np.isfinite(value_m - usual_m).sum(axis=1, keepdims=True))
        value_m[(value_m <= DRY_M) & ~has_collapsed] = np.nan
        width = median_steps(per_hour)
        excess_m = [
            trailing_median(np.ascontiguousarray(one), width, width // 2 + 1, 0) for one in (value_m - usual_m).T
        ]
        of_day_type_m = np.nan_to_num(trailing_mean(usual_m - alike_m, width))
        return cls(list(traces), clock, value_m, np.column_stack(excess_m), of_day_type_m)

    @property
    def per_hour(self) -> int:
        return len(self.value_m) // len(self.clock)

    @property
    def day(self) -> Indices:
        return np.repeat(self.clock.day, self.per_hour)

    @property
    def hour_of_day(self) -> Indices:
        return np.repeat(self.clock.hour_of_day, self.per_hour)

    def window(self, start: int, end: int) -> "Pressures":
        start = max(start, self.clock.start)
        rows = slice((start - self.clock.start) * self.per_hour, (end - self.clock.start) * self.per_hour)
        return Pressures(self.names, self.clock.window(start, end), *(series[rows] for series in self._series))

    def latest(self, hours: int) -> "Pressures":
        return self.window(self.clock.end - hours, self.clock.end)

    def only(self, loggers: Mask) -> "Pressures":
        return Pressures([*compress(self.names, loggers)], self.clock, *(series[:, loggers] for series in self._series))

    @property
    def _series(self) -> tuple[Array, Array, Array]:
        return self.value_m, self.excess_m, self.of_day_type_m


def steps_an_hour(traces: Collection[Trace]) -> int:
    """As many as most of these loggers read. Their clocks jitter, so a tenth is allowed."""
    steps_us = [np.median(np.diff(trace.time_us)) for trace in traces if len(trace) > 1]
    most = min(1.1 * HOUR_US / np.median(steps_us or HOUR_US), MANY_STEPS if len(traces) > MANY_LOGGERS else np.inf)
    return int(STEPS_AN_HOUR[most >= STEPS_AN_HOUR].max(initial=1))


def trailing_mean(series: Array, steps: int, lag: int = 0) -> Array:
    """Of so many rows, the last of them `lag` rows back. NaN where under half of them are known.

    It is rounded, so that it does not depend on where the series starts.
    """
    known = np.isfinite(series)
    total, count = (
        np.pad(one.cumsum(axis=0), ((steps + lag, 0), (0, 0))) for one in (np.where(known, series, 0), known)
    )
    total, count = (one[steps : steps + len(series)] - one[: len(series)] for one in (total, count))
    return np.where(2 * count >= steps, total / np.maximum(count, 1), np.nan).round(7)


def median_steps(per_hour: int) -> int:
    """The width of the running median. A change shows in it after half of them."""
    return LASTING_MIN * per_hour // 60 | 1
