"""Filters that look back only."""

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view

from burstwatch.arrays import Array, Indices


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


@njit(cache=True, nogil=True)
def span_means(values: Array, weights: Array, starts: Indices, ends: Indices) -> Array:
    """The weighted mean of the known values of each span; NaN where there is none."""
    result = np.full(len(starts), np.nan)
    for span in range(len(starts)):
        total = weight = 0.0
        for place in range(max(starts[span], 0), ends[span]):
            if not np.isnan(values[place]):
                total, weight = total + weights[place] * values[place], weight + weights[place]
        if weight > 0:
            result[span] = total / weight
    return result


def trailing_median(values: Array, count: int, least: int, ago: int = 0) -> Array:
    """The median of the `count` values that end `ago` places back; NaN where fewer than `least` are known."""
    padded = np.concatenate([np.full(count - 1 + ago, np.nan), values])
    ordered = np.sort(sliding_window_view(padded, count)[: len(values)], axis=1)  # NaN sorts last
    known, row = np.isfinite(ordered).sum(axis=1), np.arange(len(values))
    return np.where(
        known >= least, (ordered[row, (known - 1) // 2] + ordered[row, np.minimum(known // 2, count - 1)]) / 2, np.nan
    )


@njit(cache=True, nogil=True)
def insert_sorted(sample: Array, count: int, value: float) -> int:
    """Add a value that is not NaN to the sorted head of `sample`, and return the new count."""
    if np.isnan(value):
        return count
    place = count
    while place and sample[place - 1] > value:
        sample[place] = sample[place - 1]
        place -= 1
    sample[place] = value
    return count + 1
