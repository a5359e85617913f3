"""Filters that look back only."""

import numpy as np
from numba import njit
from scipy.ndimage import maximum_filter1d

from burstwatch.arrays import Array, Indices


@njit(cache=True, nogil=True)
def lagged_mean(values: Array, nearest: int, farthest: int) -> Array:
    """The mean of the values from `nearest` to `farthest` hours ago, taking those before the start as zero."""
    total = np.zeros(farthest + 1 + len(values))
    for place in range(len(values)):
        total[farthest + 1 + place] = total[farthest + place] + values[place]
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


def trailing_max(values: Array, count: int) -> Array:
    return maximum_filter1d(values, count, origin=(count - 1) // 2, mode="nearest")


@njit(cache=True, nogil=True)
def trailing_median(values: Array, count: int, least: int, ago: int) -> Array:
    """The median of the `count` values that end `ago` places back; NaN where fewer than `least` are known."""
    result, sample = np.full(len(values), np.nan), np.empty(count)
    for place in range(ago, len(values)):
        result[place] = _median(values[max(place - ago - count + 1, 0) : place - ago + 1], least, sample)
    return result


@njit(cache=True, nogil=True)
def row_medians(rows: Array) -> Array:
    """Of the values that are not NaN."""
    sample = np.empty(rows.shape[1])
    return np.array([_median(row, 1, sample) for row in rows])


@njit(cache=True, nogil=True)
def _median(values: Array, least: int, sample: Array) -> float:
    known = 0
    for value in values:
        known = insert_sorted(sample, known, value)
    return (sample[(known - 1) // 2] + sample[known // 2]) / 2 if known >= least else np.nan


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
