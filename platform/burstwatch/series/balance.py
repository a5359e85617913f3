"""A district's water balance: what came in, less what went out, was metered or went into storage."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.series.clock import HOUR_US, Clock
from burstwatch.series.hourly import hourly_last, hourly_mean
from burstwatch.series.lags import run_edges
from burstwatch.series.trace import Quality, Trace

NIGHT_ENDS = 6  # o'clock; the night starts at midnight
MIN_NIGHT_HOURS, MIN_DAY_HOURS = 4, 22


@dataclass(frozen=True)
class Storage:
    """A tank inside the district."""

    level: Trace
    volume_m3: Callable[[Array], Array]


def water_balance(
    inflows: Sequence[Trace], outflows: Sequence[Trace], tanks: Sequence[Storage], start: int, end: int
) -> Array:
    """Hourly use and loss in L/s. An hour with any meter missing is NaN, never a low balance."""
    signed = signed_flows(inflows, outflows, bool(tanks))
    if not tanks:
        return sum((sign * hourly_mean(trace, start, end) for sign, trace in signed), np.zeros(end - start))

    # A tank's level at the very end of an hour is stamped in the next, which is not known yet. So the hour
    # runs from one hour's last level to the next one's, and the flows are averaged over the same time.
    balance = np.zeros(end - start)
    for tank in tanks:
        level_m, edge_us = hourly_last(tank.level, start - 1, end)
        known = ~np.isnan(level_m)
        volume_m3 = np.where(known, tank.volume_m3(np.where(known, level_m, 0.0)), np.nan)
        balance -= np.diff(volume_m3) * 1e9 / np.maximum(np.diff(edge_us), 1)
    for sign, trace in signed:
        seen = np.isfinite(hourly_mean(trace, start, end))
        balance += sign * np.where(seen, _mean_between(trace.sound(), edge_us), np.nan)
    return balance


def sudden_rise(inflows: Sequence[Trace], outflows: Sequence[Trace], start: int, end: int) -> Array:
    """The most that the balance rose over half an hour, to any quarter of each hour, in L/s.

    A main breaks in seconds, and use changes smoothly. NaN unless every meter reads every quarter of an hour.
    """
    quarters = np.zeros(4 * (end - start) + 2)
    for sign, trace in signed_flows(inflows, outflows):
        sound = trace.sound()
        quarter = sound.time_us // (HOUR_US // 4) - (4 * start - 2)
        inside = (quarter >= 0) & (quarter < len(quarters))
        total, count = (np.bincount(quarter[inside], values, len(quarters)) for values in (sound.value[inside], None))
        quarters += sign * total / np.where(count > 0, count, np.nan)
    return (quarters[2:] - quarters[:-2]).reshape(-1, 4).max(axis=1)


def at_full_scale(inflows: Sequence[Trace], start: int, end: int) -> Mask:
    """The hours in which an inflow meter stood at its full scale, so that the balance is only the least it can be."""
    found = np.zeros(end - start, bool)
    for trace in inflows:
        hours = trace.time_us[trace.quality == Quality.FULL_SCALE] // HOUR_US
        found[hours[(hours >= start) & (hours < end)] - start] = True
    return found


def signed_flows(
    inflows: Sequence[Trace], outflows: Sequence[Trace], has_tank: bool = False
) -> list[tuple[float, Trace]]:
    """Each meter's sign in the balance, and its readings, of which those that count there are sound."""
    signed = [(1.0, trace.at_least()) for trace in inflows] + [(-1.0, trace) for trace in outflows]
    if len(signed) == 1 and not has_tank:  # Water cannot leave by the only way in.
        return signed
    return [(sign, trace.both_ways()) for sign, trace in signed]


def _mean_between(trace: Trace, edge_us: Indices) -> Array:
    """The mean flow between successive edges, each reading holding until the next; NaN where none was in force."""
    if not len(trace):
        return np.full(len(edge_us) - 1, np.nan)
    passed = np.append(0.0, np.cumsum(trace.value[:-1] * (np.diff(trace.time_us) / HOUR_US)))
    latest = np.searchsorted(trace.time_us, edge_us, side="right") - 1
    since_h = (edge_us - trace.time_us[latest]) / HOUR_US
    total = np.where((latest >= 0) & (since_h < 1), passed[latest] + trace.value[latest] * since_h, np.nan)
    return np.diff(total) * HOUR_US / np.maximum(np.diff(edge_us), 1)


def night_flows(balance: Array, clock: Clock) -> tuple[Indices, Array]:
    """The local days whose night was seen, and each one's minimum night flow."""
    night = (clock.hour_of_day < NIGHT_ENDS) & np.isfinite(balance)
    days = clock.day[night]
    edges = run_edges(days)
    first, seen = edges[:-1], edges[1:] - edges[:-1] >= MIN_NIGHT_HOURS
    return days[first[seen]], np.minimum.reduceat(balance[night], first)[seen]


def daily_means(balance: Array, clock: Clock) -> Array:
    """For each local day of the clock. NaN unless nearly all its hours are known, since the rest would bias it."""
    day, known = clock.day - clock.day[0], np.isfinite(balance)
    hours = np.bincount(day, known)
    return np.bincount(day, np.nan_to_num(balance)) / np.where(hours >= MIN_DAY_HOURS, hours, np.nan)
