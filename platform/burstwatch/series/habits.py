"""What is usual for a sensor, judged for each hour from the hours before it and never from later ones."""

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.compiled import compiled
from burstwatch.series.clock import DAY_H, HOUR_US, WEEK_H
from burstwatch.series.lags import insert_sorted, run_edges

MIN_HOURS = 3  # of readings, before anything counts as usual
GAP_STEPS = 1.75  # a pause of more steps than this has lost a reading


class Hours:
    """Readings grouped by the hour that holds them."""

    def __init__(self, time_us: Indices) -> None:
        hour = time_us // HOUR_US
        edges = run_edges(hour)
        self.first, self.last = edges[:-1], edges[1:] - 1
        self.hour = hour[self.first]
        self.count = edges[1:] - self.first

    def reduce(self, operation: np.ufunc, values: Array | Indices | Mask) -> Array:
        return operation.reduceat(values.astype(np.float64, copy=False), self.first)

    def mean(self, values: Array | Mask) -> Array:
        return self.reduce(np.add, values) / self.count

    def spread(self, hourly: np.ndarray) -> np.ndarray:
        """Each hour's figure, once for each of its readings."""
        return hourly.repeat(self.count)

    def past_quantile(self, hourly: Array, quantile: float, span_h: int = WEEK_H) -> Array:
        """For each hour, a quantile of the figures of the `span_h` hours before it; NaN while they are too few."""
        return _past_quantile(self.hour, hourly, quantile, span_h)

    def past_total(self, hourly: Array | Indices) -> Array:
        """For each hour, the sum of the counts of the week before it; NaN while they are too few."""
        oldest, total = np.searchsorted(self.hour, self.hour - WEEK_H), np.append(0.0, np.cumsum(hourly))
        return np.where(np.arange(len(oldest)) - oldest >= MIN_HOURS, total[:-1] - total[oldest], np.nan)

    def past_share(self, chosen: Mask) -> Array:
        return self.past_total(self.reduce(np.add, chosen)) / self.past_total(self.count)


def usual_step_us(time_us: Indices, hours: Hours) -> Array:
    """For each hour, the logger's step. For one that logs on change, it is the longest pause of a usual hour."""
    pause = np.full(len(time_us), np.nan)
    pause[1:] = time_us[1:] - time_us[:-1]
    longest = hours.reduce(np.fmax, pause)
    step = hours.past_quantile(longest, 0.5, DAY_H)
    if np.isnan(step[MIN_HOURS + 1 :]).any():  # a slow logger, or one back from silence
        step = np.where(np.isnan(step), hours.past_quantile(longest, 0.5), step)
    return np.where(np.isnan(step), HOUR_US, step)


@compiled
def _past_quantile(hour: Indices, figure: Array, quantile: float, span_h: int) -> Array:
    """Keeps the window sorted. pandas' rolling quantile gives the same, and takes longer than storing the readings."""
    result, window = np.full(len(hour), np.nan), np.empty(span_h + 1)
    count = oldest = 0
    for now in range(len(hour)):
        while hour[oldest] < hour[now] - span_h:
            if not np.isnan(figure[oldest]):
                for place in range(np.searchsorted(window[:count], figure[oldest], side="right"), count):
                    window[place - 1] = window[place]
                count -= 1
            oldest += 1
        if count >= MIN_HOURS:
            result[now] = window[int(quantile * (count - 1))]
        count = insert_sorted(window, count, figure[now])
    return result
