"""What is usual for a sensor, judged for each hour from the hours before it and never from later ones."""

import numpy as np
import pandas as pd

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.series.clock import DAY_H, HOUR_US, WEEK_H

MIN_HOURS = 3  # of readings, before anything counts as usual
GAP_STEPS = 1.75  # a pause of more steps than this has lost a reading


class Hours:
    """Readings grouped by the hour that holds them."""

    def __init__(self, time_us: Indices) -> None:
        hour = time_us // HOUR_US
        self.first = np.flatnonzero(np.diff(hour, prepend=hour[:1] - 1))
        self.hour = hour[self.first]
        self.count = np.diff(self.first, append=len(hour))
        self.last = self.first + self.count - 1

    def reduce(self, operation: np.ufunc, values: Array | Indices | Mask) -> Array:
        return operation.reduceat(values.astype(np.float64, copy=False), self.first)

    def mean(self, values: Array | Mask) -> Array:
        return self.reduce(np.add, values) / self.count

    def spread(self, hourly: np.ndarray) -> np.ndarray:
        """Each hour's figure, once for each of its readings."""
        return np.repeat(hourly, self.count)

    def past_quantile(self, hourly: Array, quantile: float, span_h: int = WEEK_H) -> Array:
        """For each hour, a quantile of the figures of the `span_h` hours before it; NaN while they are too few."""
        return self._past(hourly, span_h).quantile(quantile, interpolation="lower").to_numpy()

    def past_total(self, hourly: Array | Indices) -> Array:
        """For each hour, the sum of the counts of the week before it; NaN while they are too few."""
        return self._past(hourly, WEEK_H).sum().to_numpy()

    def past_share(self, chosen: Mask) -> Array:
        return self.past_total(self.reduce(np.add, chosen)) / self.past_total(self.count)

    def _past(self, hourly: Array | Indices, span_h: int) -> "pd.api.typing.Rolling":
        index = (self.hour * 3600).astype("datetime64[s]")
        return pd.Series(hourly, index).rolling(f"{span_h}h", min_periods=MIN_HOURS, closed="left")


def usual_step_us(time_us: Indices, hours: Hours) -> Array:
    """For each hour, the logger's step. For one that logs on change, it is the longest pause of a usual hour."""
    pause = np.diff(time_us, prepend=time_us[:1]).astype(np.float64)
    pause[:1] = np.nan
    longest = hours.reduce(np.fmax, pause)
    step = hours.past_quantile(longest, 0.5, DAY_H)
    if np.isnan(step[MIN_HOURS + 1 :]).any():  # a slow logger, or one back from silence
        step = np.where(np.isnan(step), hours.past_quantile(longest, 0.5), step)
    return np.nan_to_num(step, nan=HOUR_US)
