"""A series across a known change, such as a moved boundary or a new pressure regime."""

from collections.abc import Sequence

import numpy as np

from burstwatch.arrays import Array
from burstwatch.series.clock import DAY_H, WEEK_H, Clock
from burstwatch.series.usual import median_week

LEARNING_H = WEEK_H  # after a change, in which the new usual week is learned
REFERENCE_H = 3 * WEEK_H  # before it, which give the old one
FEWEST_H = 4 * DAY_H  # of either
SCALES = (0.1, 10.0)


def homogenised(values: Array, clock: Clock, changes: Sequence[int]) -> Array:
    """With the past before each change made like the week after it, so that models can learn from all of it.

    It keeps its departures from the usual week, in proportion. Where either side has too few hours, it is unknown.
    """
    values = values.copy()
    for place in (change - clock.start for change in changes if clock.start < change < clock.end):
        old = _week(values, clock, slice(max(place - REFERENCE_H, 0), place))
        new = _week(values, clock, slice(place, place + LEARNING_H))
        if old is None or new is None:
            values[:place] = np.nan
            continue
        scale = np.clip(np.abs(new).mean() / max(np.abs(old).mean(), 1e-6), *SCALES)
        shift = new - scale * old
        shift = (np.roll(shift, 1) + 2 * shift + np.roll(shift, -1)) / 4  # one weekend's noise is no habit
        values[:place] = scale * values[:place] + shift[clock.hour_of_week[:place]]
    return values


def _week(values: Array, clock: Clock, hours: slice) -> Array | None:
    known = np.isfinite(values[hours])
    if known.sum() < FEWEST_H or len(set(clock.hour_of_day[hours][known])) < DAY_H:
        return None
    weekend_weekdays = clock.calendar.weekend_on(clock.day[hours][-1])
    return median_week(values[hours][known], clock.hour_of_week[hours][known], weekend_weekdays)
