"""Readings at any step, averaged to the hour. An hour's figure uses no reading stamped after it."""

from datetime import datetime, timedelta

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.series.clock import HOUR_US, MINUTE_US, to_us
from burstwatch.series.habits import GAP_STEPS, Hours, usual_step_us
from burstwatch.series.trace import Quality, Trace

BRIDGE_US = 30 * MINUTE_US  # one reading may stand for this long, or for its logger's step
JITTER_S = 300.0  # or a quarter of a step, if that is less


def hourly_mean(trace: Trace, start: int, end: int) -> Array:
    """The time-weighted mean of the sound readings of each hour; NaN where they leave too much of it unseen."""
    mean = np.full(end - start, np.nan)
    measured, sound = trace.measured(), trace.sound()
    if not len(sound):
        return mean
    logged, hours = Hours(measured.time_us), Hours(sound.time_us)
    step_us = usual_step_us(measured.time_us, logged)[np.searchsorted(logged.hour, hours.hour)]

    # The hour's last reading also stands for the time before its first, so even steps weigh alike wherever stamped.
    weight_us = np.diff(sound.time_us, append=0)
    weight_us[hours.last] = sound.time_us[hours.first] + HOUR_US - sound.time_us[hours.last]
    seen = hours.reduce(np.maximum, weight_us) <= np.maximum(BRIDGE_US, GAP_STEPS * step_us)
    value = np.where(seen, hours.reduce(np.add, sound.value * (weight_us / HOUR_US)), np.nan)

    # A logger slower than hourly holds its value until the next is due.
    wanted = np.arange(start, end)
    latest = np.searchsorted(hours.hour, wanted, side="right") - 1
    held = (latest >= 0) & (wanted - hours.hour[latest] < np.maximum(1, np.rint(step_us[latest] / HOUR_US)))
    mean[held] = value[latest[held]]
    return mean


def hourly_highest(trace: Trace, start: int, end: int) -> Array:
    """Of each hour's possible readings, flagged or not, since a collapse is flagged as a spike or a flat line."""
    highest, trace = np.full(end - start, np.nan), trace[trace.quality != Quality.IMPOSSIBLE].measured()
    hour = trace.time_us // HOUR_US - start
    inside = (hour >= 0) & (hour < end - start)
    np.fmax.at(highest, hour[inside], trace.value[inside])
    return highest


def hourly_last(trace: Trace, start: int, end: int) -> tuple[Array, Indices]:
    """The last reading of each hour and its time; NaN where there is none or it is not sound."""
    value, time_us = np.full(end - start, np.nan), np.zeros(end - start, np.int64)
    measured = trace.measured()
    hours = Hours(measured.time_us)
    wanted = (hours.hour >= start) & (hours.hour < end)
    last, place = measured[hours.last[wanted]], hours.hour[wanted] - start
    value[place] = np.where(last.quality <= Quality.AFTER_GAP, last.value, np.nan)
    time_us[place] = last.time_us
    return value, time_us


def latest_step_us(trace: Trace) -> int:
    """The logger's step as of its last reading."""
    time_us = trace.measured().time_us
    return int(usual_step_us(time_us, Hours(time_us))[-1])


def covered_until(last_at: datetime, step_s: float) -> int:
    """The first hour in which more readings are due."""
    return covered_until_min(last_at, step_s) // 60


def covered_until_min(last_at: datetime, step_s: float) -> int:
    """The first minute in which they are."""
    return to_us(last_at + timedelta(seconds=step_s + min(step_s / 4, JITTER_S))) // MINUTE_US
