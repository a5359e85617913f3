"""The usual value of a series for the time of week, from the days before and never from later ones."""

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.compiled import compiled
from burstwatch.series.clock import DAY_H, WEEK_H, Clock
from burstwatch.series.lags import insert_sorted

WORKING_DAYS = 10  # the latest working days give the level and the daily shape
WITHIN_DAYS = 21
MIN_DAYS = 3
WEEKS = 8  # the same weekday of these weeks gives its departure from that shape
WORKING_DAY_PRIOR_WEEKS = 3.0  # working days are much alike, so their departures are shrunk towards none
MEMORY_H = (7 * WEEKS + WITHIN_DAYS + 3) * DAY_H


def usual(values: Array, clock: Clock) -> tuple[Array, Array]:
    """For each hour, what the days before it would lead one to expect, and the level that this rests on."""
    day, is_exceptional = clock.day - clock.day[0], clock.exceptional
    grid, cell = np.full((day[-1] + 1, DAY_H), np.nan), day * DAY_H + clock.hour_of_day
    grid.ravel()[cell] = np.where(is_exceptional, np.nan, values)
    is_working = ~clock.calendar.days(clock.day[0] + np.arange(len(grid)))["weekend_day"]
    first_day = int(np.isfinite(grid).argmax()) // DAY_H  # Nothing is usual before the first value.
    grid, level = _usual_by_day(grid, is_working, first_day)
    found = grid.ravel()[cell]
    # A holiday is like the day of rest for some districts and not for others, so the higher of the two is expected.
    hours = np.flatnonzero(is_exceptional)
    like = np.maximum(day[hours] - (clock.weekday[hours] - clock.like_weekday[hours]) % 7, 0)
    as_like = grid[like, clock.hour_of_day[hours]] + level[day[hours]] - level[like]
    found[hours] = np.fmax(found[hours], as_like)
    return found, level[day]


def bridge(usual_values: Array, clock: Clock) -> None:
    """Fill in the hours that are never learned from, such as those of a daily draw, from the rest of their day."""
    for day in np.unique(clock.day[np.isnan(usual_values)]):
        values = usual_values[slice(*np.searchsorted(clock.day, [day, day + 1]))]
        if len(known := np.flatnonzero(np.isfinite(values))):
            values[:] = np.interp(np.arange(len(values)), known, values[known])


def median_week(flow_lps: Array, hour_of_week: Indices, weekend_weekdays: Mask) -> Array:
    """Working days are taken together. An hour of the weekend that was never seen is like the other days'."""
    week = np.arange(WEEK_H)
    kind = np.where(weekend_weekdays[week // DAY_H], week, np.argmin(weekend_weekdays) * DAY_H + week % DAY_H)
    by_kind = _medians(flow_lps, kind[hour_of_week])[kind]
    return np.where(np.isnan(by_kind), _medians(flow_lps, hour_of_week % DAY_H)[week % DAY_H], by_kind)


def _medians(values: Array, group: Indices) -> Array:
    count, ordered = np.bincount(group, minlength=WEEK_H), np.append(values[np.lexsort((values, group))], np.nan)
    first = np.cumsum(count) - count
    return np.where(count > 0, (ordered[first + (count - 1) // 2] + ordered[first + count // 2]) / 2, np.nan)


@compiled
def _usual_by_day(grid: Array, working: Mask, first_day: int) -> tuple[Array, Array]:
    """`grid` and the result are (day, hour of the day). Also returns each day's level."""
    result, level = np.full(grid.shape, np.nan), np.full(len(grid), np.nan)
    departure = np.full(grid.shape, np.nan)  # of each day from the working days around it, known five days on
    same_weekdays, around = np.empty((WEEKS, DAY_H)), np.empty((DAY_H, 8))
    for day in range(first_day, len(grid)):
        shape, level[day] = _working_day(grid, working, day)

        if day >= 5:
            past = day - 5
            around.fill(np.nan)
            for near in range(max(past - 3, 0), past + 4):
                if working[near]:
                    for hour in range(DAY_H):
                        around[hour, near - past + 3] = grid[near, hour] - shape[hour]
            offset = _middle_mean(_middle_means(around, DAY_H, 1)[0], 7)
            for hour in range(DAY_H):
                departure[past, hour] = grid[past, hour] - shape[hour] - offset

        weeks = min(WEEKS, day // 7)
        for week in range(weeks):
            for hour in range(DAY_H):
                same_weekdays[week, hour] = departure[day - 7 * (week + 1), hour]
        own, counts = _middle_means(same_weekdays[:weeks], WEEKS, 1)
        for hour in range(DAY_H):
            trust = counts[hour] / (counts[hour] + WORKING_DAY_PRIOR_WEEKS) if working[day] else 1.0
            result[day, hour] = level[day] + shape[hour] + (own[hour] * trust if counts[hour] else 0.0)
    return result, level


@compiled
def _working_day(grid: Array, working: Mask, today: int) -> tuple[Array, float]:
    """The shape and the level of the working days before this one.

    Each day's own level is taken out first, as in a median polish, so a leak or a repair leaves the shape as it was.
    """
    days, count = np.empty((WITHIN_DAYS, DAY_H)), 0  # newest first
    for past in range(today - 1, max(today - WITHIN_DAYS - 1, -1), -1):
        if working[past]:
            for hour in range(DAY_H):
                days[count, hour] = grid[past, hour]
            count += 1
    days = days[:count]
    shape = _middle_means(days, WORKING_DAYS, MIN_DAYS)[0]
    above_shape = np.full((DAY_H, -(-count // 8) * 8), np.nan)  # Whole vectors of days are quicker than fewer days.
    for day in range(count):
        for hour in range(DAY_H):
            above_shape[hour, day] = days[day, hour] - shape[hour]
    offsets = _middle_means(above_shape, DAY_H, 1)[0]
    for day in range(count):
        for hour in range(DAY_H):
            days[day, hour] -= offsets[day]
    shape = _middle_means(days, WORKING_DAYS, MIN_DAYS)[0]

    total, known = 0.0, 0.0
    for hour in range(DAY_H):
        if not np.isnan(shape[hour]):
            total += shape[hour]
            known += 1
    for hour in range(DAY_H):
        shape[hour] -= total / known
    return shape, total / known + _middle_mean(offsets, WORKING_DAYS)


@compiled
def _middle_means(table: Array, most: int, least: int) -> tuple[Array, Array]:
    """For each column, the mean of the middle half of its first `most` known values, and how many it took.

    A burst of a day or two does not move such a mean. It is NaN with fewer than `least` values. All columns are
    sorted at once, by an insertion sort with no branches, which vectorises.
    """
    columns = table.shape[1]
    ordered, entering = np.full((most, columns), np.inf), np.empty(columns)
    means, counts = np.zeros(columns), np.zeros(columns)
    for row in range(len(table)):
        taken = 0
        for column in range(columns):
            is_taken = (table[row, column] == table[row, column]) & (counts[column] < most)
            entering[column] = table[row, column] if is_taken else np.inf
            counts[column] += is_taken
            taken += is_taken
        for rank in range(min(row + 1, most) if taken else 0):
            for column in range(columns):
                held, new = ordered[rank, column], entering[column]
                ordered[rank, column] = new if new < held else held
                entering[column] = held if new < held else new
    for column in range(columns):
        count = int(counts[column])
        trim = (count + 1) // 4
        for rank in range(trim, count - trim):
            means[column] += ordered[rank, column]
        means[column] = means[column] / (count - 2 * trim) if count >= least else np.nan
    return means, counts


@compiled
def _middle_mean(values: Array, most: int) -> float:
    """The same for one series."""
    sample, count = np.empty(most), 0
    for value in values:
        if count < most:
            count = insert_sorted(sample, count, value)
    trim, total = (count + 1) // 4, 0.0
    for rank in range(trim, count - trim):
        total += sample[rank]
    return total / (count - 2 * trim)
