"""The usual value of a series for the time of week, from the days before and never from later ones."""

import numpy as np
from numba import njit

from burstwatch.arrays import Array, Indices
from burstwatch.series.clock import DAY_H, SATURDAY, WEEK_H, Clock

WORKING_DAYS = 10  # the latest working days give the level and the daily shape
WITHIN_DAYS = 21
MIN_DAYS = 3
WEEKS = 8  # the same weekday of these weeks gives its departure from that shape
WORKING_DAY_PRIOR_WEEKS = 3.0  # working days are much alike, so their departures are shrunk towards none
MEMORY_H = (7 * WEEKS + WITHIN_DAYS + 1) * DAY_H


def usual(values: Array, clock: Clock) -> Array:
    """For each hour, what the days before it would lead one to expect."""
    return _usual_by_day(*_by_day(values, clock, 0))[clock.day - clock.day[0], clock.hour_of_day]


def week_ahead(values: Array, clock: Clock) -> Array:
    """What is usual in each hour of the week, Monday first, as of the end of `values`."""
    grid, weekday = _by_day(values, clock, 7)
    return _usual_by_day(grid, weekday)[-7:][np.argsort(weekday[-7:])].reshape(WEEK_H)


def _by_day(values: Array, clock: Clock, days_ahead: int) -> tuple[Array, Indices]:
    day = clock.day - clock.day[0]
    grid = np.full((day[-1] + 1 + days_ahead, DAY_H), np.nan)
    grid[day, clock.hour_of_day] = values
    return grid, (clock.weekday[0] + np.arange(len(grid))) % 7


@njit(cache=True, nogil=True)
def _usual_by_day(grid: Array, weekday: Indices) -> Array:
    working, result = np.full(grid.shape, np.nan), np.full(grid.shape, np.nan)
    sample = np.empty(max(WORKING_DAYS, WEEKS))
    for day in range(len(grid)):
        for hour in range(DAY_H):
            count = 0
            for past in range(day - 1, max(day - WITHIN_DAYS - 1, -1), -1):
                if weekday[past] < SATURDAY and count < WORKING_DAYS:
                    count = _insert(sample, count, grid[past, hour])
            if count >= MIN_DAYS:
                working[day, hour] = _middle_mean(sample, count)

            count = 0
            for past in range(day - 7, max(day - 7 * WEEKS - 1, -1), -7):
                count = _insert(sample, count, grid[past, hour] - working[past + 5, hour])  # the days around it
            departure = _middle_mean(sample, count) if count else 0.0
            if weekday[day] < SATURDAY:
                departure *= count / (count + WORKING_DAY_PRIOR_WEEKS)
            result[day, hour] = working[day, hour] + departure
    return result


@njit(cache=True, nogil=True)
def _insert(sample: Array, count: int, value: float) -> int:
    """Add a value that is not NaN to the sorted head of `sample`, and return the new count."""
    if np.isnan(value):
        return count
    place = count
    while place and sample[place - 1] > value:
        sample[place] = sample[place - 1]
        place -= 1
    sample[place] = value
    return count + 1


@njit(cache=True, nogil=True)
def _middle_mean(sample: Array, count: int) -> float:
    """The mean of the middle half, which a burst of a day or two does not move."""
    trim = (count + 1) // 4
    total = 0.0
    for place in range(trim, count - trim):
        total += sample[place]
    return total / (count - 2 * trim)
