"""Filters that look back only."""

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.compiled import compiled


@compiled
def lagged_mean(values: Array, nearest: int, farthest: int) -> Array:
    """The mean of the values from `nearest` to `farthest` hours ago, taking those before the start as zero."""
    total, result = np.zeros(farthest + 1 + len(values)), np.empty(len(values))
    so_far = 0.0
    for place in range(len(values)):
        so_far += values[place]
        total[farthest + 1 + place] = so_far
    to_nearest = total[farthest + 1 - nearest :]
    for place in range(len(values)):
        result[place] = (to_nearest[place] - total[place]) / (farthest - nearest + 1)
    return result


@compiled
def fading_mean(values: Array, memory_h: float, start: float) -> Array:
    """The exponentially weighted mean of the values before each hour. A NaN leaves it as it was."""
    result = np.empty(len(values))
    mean = start
    for hour in range(len(values)):
        result[hour] = mean
        if not np.isnan(values[hour]):
            mean += (values[hour] - mean) / memory_h
    return result


def running_means(values: Array, memory: float, ago: int, groups: Indices | None = None) -> Array:
    """The mean of the known values of each place's group: all of them at first, and later about the last `memory`.

    With `ago` 1 a place's own value is left out, and with 0 it counts. NaN until a value is known.
    """
    if groups is None:
        return _running_means(values, float(memory), ago)
    return _running_means_by_group(values, float(memory), ago, groups, int(groups.max()) + 1)


@compiled
def _running_means(values: Array, memory: float, ago: int) -> Array:
    result = np.empty(len(values))
    mean, count = np.nan, 0.0
    for place in range(len(values)):
        before = mean
        mean, count = updated_mean(mean, count, values[place], memory)
        result[place] = before if ago else mean
    return result


@compiled
def _running_means_by_group(values: Array, memory: float, ago: int, groups: Indices, group_count: int) -> Array:
    result, means, counts = np.empty(len(values)), np.full(group_count, np.nan), np.zeros(group_count)
    for place in range(len(values)):
        group = groups[place]
        before = means[group]
        means[group], counts[group] = updated_mean(before, counts[group], values[place], memory)
        result[place] = before if ago else means[group]
    return result


@compiled
def updated_mean(mean: float, count: float, value: float, memory: float) -> tuple[float, float]:
    """One step of a running mean: the mean and its count, after one more value. A NaN leaves them as they were."""
    if np.isnan(value):
        return mean, count
    if count == 0:
        return value, 1.0
    count = min(count + 1, memory)
    return mean + (value - mean) * (1 / count), count


@compiled
def carried(values: Array, start: float) -> Array:
    """With the median of the last three known values in place of each NaN, and `start` before the first.

    The very last one is often the first wrong reading of a meter that then failed.
    """
    result, has_begun = values.copy(), False
    oldest = middle = newest = start
    for place, value in enumerate(values):
        if np.isnan(value):
            result[place] = max(min(oldest, middle), min(max(oldest, middle), newest))
        elif has_begun:
            oldest, middle, newest = middle, newest, value
        else:
            oldest = middle = newest = value
            has_begun = True
    return result


def run_edges(labels: Indices) -> Indices:
    """The place at which each run of equal labels begins, and then the end of the last."""
    is_edge = np.ones(len(labels) + 1, bool)
    is_edge[1:-1] = labels[1:] != labels[:-1]
    return is_edge.nonzero()[0]


def delayed(values: Array, places: int, start: float = np.nan) -> Array:
    """Each value so many places later, with `start` before the first."""
    result = np.empty(len(values))
    result[:places] = start
    result[places:] = values[: max(len(values) - places, 0)]
    return result


@compiled
def trailing_means(values: Array, count: int) -> Array:
    """The mean of the known ones of each value and the `count` - 1 before it; NaN where there is none."""
    result = np.empty(len(values))
    total, known = 0.0, 0
    for place in range(len(values)):
        if not np.isnan(values[place]):
            total += values[place]
            known += 1
        if place >= count and not np.isnan(values[place - count]):
            total -= values[place - count]
            known -= 1
        result[place] = total / known if known else np.nan
    return result


def trailing_max(values: Array, count: int) -> Array:
    """The highest of each value and the `count` - 1 before it. NaN if one of them is."""
    highest, covered = values.copy(), 1
    while covered < count:  # Each pass doubles the span.
        shift = min(covered, count - covered)
        highest[shift:] = np.maximum(highest[shift:], highest[:-shift])
        covered += shift
    return highest


@compiled
def trailing_median(values: Array, count: int, least: int, ago: int) -> Array:
    """The median of the `count` values that end `ago` places back; NaN where fewer than `least` are known."""
    result, sample = np.full(len(values), np.nan), np.empty(count)
    for place in range(ago, len(values)):
        result[place] = _median(values[max(place - ago - count + 1, 0) : place - ago + 1], least, sample)
    return result


@compiled
def row_medians(rows: Array) -> Array:
    """Of the values that are not NaN."""
    medians, sample = np.empty(len(rows)), np.empty(rows.shape[1])
    for row in range(len(rows)):
        medians[row] = _median(rows[row], 1, sample)
    return medians


@compiled
def _median(values: Array, least: int, sample: Array) -> float:
    known = 0
    for value in values:
        known = insert_sorted(sample, known, value)
    return (sample[(known - 1) // 2] + sample[known // 2]) / 2 if known >= least else np.nan


@compiled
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
