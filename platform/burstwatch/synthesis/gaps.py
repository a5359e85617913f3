"""Filling the gaps of an hourly series before it is split or fitted."""

import numpy as np
import pandas as pd

from burstwatch.arrays import Array
from burstwatch.series.clock import Clock

LONGEST_MEMORY = 0.99


def usual_day(values: Array, clock: Clock) -> Array:
    """For each hour, the median of that hour on days of its kind, or failing that of wider company."""
    series = pd.Series(values)
    usual = series.groupby([clock.weekend, clock.hour_of_day]).transform("median")
    return usual.fillna(series.groupby(clock.hour_of_day).transform("median")).fillna(series.median()).to_numpy()


def filled(values: Array, clock: Clock) -> Array:
    """The usual day, plus what a Kalman smoother gives for an AR(1) departure from it, which has this closed form."""
    usual = usual_day(values, clock)
    departure, hour = values - usual, np.arange(len(values))
    known = np.isfinite(departure)
    memory = np.nansum(departure[1:] * departure[:-1]) / max(np.nansum(departure**2), 1e-300)
    memory = np.clip(memory, 0, LONGEST_MEMORY)
    seen = pd.DataFrame({"hour": hour, "departure": departure})[known].reindex(hour)
    before, after = seen.ffill(), seen.bfill()
    a, b = (np.nan_to_num(memory ** abs(side["hour"].to_numpy() - hour)) for side in (before, after))
    bridge = a * (1 - b**2) * before["departure"].fillna(0) + b * (1 - a**2) * after["departure"].fillna(0)
    return np.where(known, values, usual + bridge.to_numpy() / np.where(known, 1, 1 - (a * b) ** 2))
