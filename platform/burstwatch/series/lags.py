"""Filters that look back only."""

import numpy as np
from numba import njit

from burstwatch.arrays import Array


def lagged_mean(values: Array, nearest: int, farthest: int) -> Array:
    """The mean of the values from `nearest` to `farthest` hours ago, taking those before the start as zero."""
    total = np.concatenate([np.zeros(farthest + 1), np.cumsum(values)])
    count = len(values)
    return (total[farthest + 1 - nearest :][:count] - total[:count]) / (farthest - nearest + 1)


@njit(cache=True, nogil=True)
def fading_mean(values: Array, memory_h: float, start: float) -> Array:
    """The exponentially weighted mean of the values before each hour. A NaN leaves it as it was."""
    result = np.empty(len(values))
    mean = start
    for hour in range(len(values)):
        result[hour] = mean
        if not np.isnan(values[hour]):
            mean += (values[hour] - mean) / memory_h
    return result
