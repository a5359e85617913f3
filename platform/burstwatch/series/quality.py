"""When is a sensor lying? Flat lines, spikes, impossible values, reverse flow and gaps.

A reading is judged by the sensor's habits over the week before its hour, and by the rest of that hour.
So the flags of an hour are final when the hour is scored, however the readings were split between files.
"""

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.series.clock import DAY_H, HOUR_US, MINUTE_US
from burstwatch.series.habits import GAP_STEPS, Hours, usual_step_us
from burstwatch.series.trace import Quality, Trace

# The flags of a reading depend on this much of the past: a week of habits, and the longest run that they allow.
CONTEXT_US = 12 * DAY_H * HOUR_US

POSSIBLE = {  # in L/s and metres; no water stands a lower gauge pressure than vacuum
    "flow": (-1e5, 1e5),
    "pressure": (-10.4, 2000.0),
    "head": (-500.0, 6000.0),
    "level": (-500.0, 6000.0),
    "temperature": (-70.0, 60.0),
    "rain": (0.0, 500.0),
}
WEATHER_KINDS = ("temperature", "rain")  # showers are spikes and dry spells flat lines, so only their range is checked
RARE_SHARE = 0.02  # of a week's readings: backward flow or a repeated value below this is no habit
ZERO_DRIFT = 0.02  # of the usual peak: a meter at rest may read this far below zero
REVERSAL_PEAKS = 5.0  # Reverse flow of up to this many times the usual peak is believed from one reading.
REVERSAL_RATIO = 3.0  # A larger one needs a second reading, which differs from it by less than this factor.
ON_OFF_SHARE = 0.1  # A sensor that reads about zero for this share of the week is on a pump or an intermittent supply.

SPIKE_JUMPS = 4.5  # a spike jumps this many times the mean change between readings of a lively hour
SPIKE_READINGS = 3
SPIKE_US = 30 * MINUTE_US  # from the reading before a spike of several readings to its last
# A jump that the hour ends on is a spike if it lands this many usual ranges outside the usual range.
# Dropping an hour's only reading would delay a large burst's alarm, so that takes more.
OUTSIDE_RANGES, OUTSIDE_RANGES_ALONE = 0.75, 3.0

FLAT_RUNS = 3.0  # a flat line lasts this many times the sensor's usual long run
FLAT_US = 30 * MINUTE_US  # at least, and far longer on a sensor so coarse that it often repeats a value
FLAT_READINGS = 3
LONGEST_USUAL_RUN_US = DAY_H * HOUR_US
# A flat line is at full scale between these multiples of the usual peak; or from the peak on, if the flow leapt there
# by this share of it. Higher still is a logger's code for "no value".
FULL_SCALE_PEAKS, FULL_SCALE_LEAP = (1.08, 20.0), 0.25

FILL_STEPS, FILL_US, LONGEST_FILL_US = 3, HOUR_US, 3 * HOUR_US


def check(trace: Trace, kind: str, since_us: int) -> Trace:
    """Flag the measured readings from `since_us` on, fill their short gaps, and return that part.

    The readings before `since_us` keep their flags and serve as the past; give `CONTEXT_US` of them.
    """
    quality = np.zeros(len(trace), np.int16)
    low, high = POSSIBLE[kind]
    reversal, glitch = _backward(trace) if kind == "flow" else np.zeros((2, len(trace)), bool)
    impossible = (trace.value < low) | (trace.value > high) | glitch
    impossible = np.where(trace.time_us < since_us, trace.quality == Quality.IMPOSSIBLE, impossible)
    quality[impossible] = Quality.IMPOSSIBLE
    if (possible := np.flatnonzero(~impossible)).size and kind not in WEATHER_KINDS:
        rest = trace[possible]
        hours = Hours(rest.time_us)
        flat, repeated = _flat(rest, hours, since_us)
        quality[possible[_spikes(rest, hours, since_us)]] = Quality.SPIKE
        quality[reversal & ~impossible] = Quality.REVERSED
        quality[possible[repeated]] = Quality.REPEATED
        quality[possible[flat]] = Quality.FLAT
        if kind == "flow" and (flat | repeated).any():
            quality[possible[(flat | repeated) & _full_scale(rest, hours, since_us)]] = Quality.FULL_SCALE
    quality = np.where(trace.time_us < since_us, trace.quality, quality)
    return _mark_gaps(Trace(trace.time_us, trace.value, quality), since_us).since(since_us)


def _backward(trace: Trace) -> tuple[Mask, Mask]:
    """The backward readings of a one-way meter: those that may be real, and those that cannot be.

    Real reverse flow goes on, and varies a little. A logger's code repeats exactly, and a totaliser steps back once.
    """
    value = trace.value
    if not (is_negative := value < 0).any():
        return is_negative, is_negative
    hours = Hours(trace.time_us)
    peak = hours.spread(hours.past_quantile(hours.reduce(np.maximum, value), 0.9))
    before, after = np.append(np.nan, value[:-1]), np.append(value[1:], np.nan)
    after[hours.last] = np.nan  # The next hour is not known yet.
    is_new = value != before  # A code that lasts for hours counts once, and so makes no habit.
    is_one_way = hours.past_share(is_negative & is_new) <= RARE_SHARE * hours.past_share(is_new)
    backward = hours.spread(is_one_way) & (peak > 0) & (value < -ZERO_DRIFT * peak)

    may_go_on = (before < 0) | (after < 0) | np.isnan(after)
    is_believed = may_go_on & (value >= -REVERSAL_PEAKS * peak)
    for other in (before, after):
        is_believed |= (other != value) & (other > REVERSAL_RATIO * value) & (other < value / REVERSAL_RATIO)
    return backward & is_believed, backward & ~is_believed


def _spikes(trace: Trace, hours: Hours, since_us: int) -> Mask:
    """Readings that leap away and come straight back. A leap that stays is a step, and may be a burst."""
    time_us, value = trace.time_us, trace.value
    jump = np.diff(value, prepend=value[0])
    limit = hours.spread(SPIKE_JUMPS * hours.past_quantile(hours.mean(np.abs(jump)), 0.9))
    spike = np.zeros(len(trace), bool)
    is_leap = (np.abs(jump) > limit) & (limit > 0)
    is_leap[: max(np.searchsorted(time_us, since_us) - SPIKE_READINGS, 0)] = False  # Those flags are settled.
    if not is_leap.any():
        return spike

    # Noise grows with the flow, so a very large burst's readings differ by far more than the sensor's usual changes.
    lowest, highest = hours.reduce(np.minimum, value), hours.reduce(np.maximum, value)
    ordinary = hours.spread(hours.past_quantile(lowest, 0.2)), hours.spread(hours.past_quantile(highest, 0.8))
    before = value - jump
    beyond = np.abs(before - np.clip(before, *ordinary))
    leap = np.flatnonzero(is_leap & (np.abs(jump) > beyond))
    if not leap.size:
        return spike

    hour = hours.spread(np.arange(len(hours.hour)))
    low, high = hours.past_quantile(lowest, 0.05), hours.past_quantile(highest, 0.95)
    is_on_off = _is_on_off(trace, hours)
    margin = (high - low) * np.where(hours.count > 1, OUTSIDE_RANGES, OUTSIDE_RANGES_ALONE)
    margin[~(hours.past_total(np.ones(len(margin))) >= DAY_H)] = np.inf  # it takes a day to see the range

    def away(leap: Indices, reading: Indices) -> Mask:
        return (value[reading] - value[leap - 1]) / jump[leap] > 0.5

    for width in range(1, SPIKE_READINGS + 1):
        leap = leap[leap + width <= len(trace)]
        last = leap + width - 1
        brief = (width == 1) | (time_us[last] - time_us[leap - 1] <= SPIKE_US)
        leap, last = (index[brief & away(leap, last)] for index in (leap, last))
        its_hour = hour[last]
        outside = np.maximum(value[last] - high[its_hour], low[its_hour] - value[last]) > margin[its_hour]
        # A burst that opened part of the way through a step takes two readings to show its size.
        outside &= value[leap - 1] - high[its_hour] <= np.where(jump[leap] > 0, margin[its_hour], np.inf)
        back = ~away(leap, np.minimum(last + 1, len(trace) - 1))
        back &= outside | ~is_on_off[its_hour]  # A pump's short run or short rest is no spike.
        found = np.where(last == hours.last[its_hour], outside, back)
        for reading in (leap[found] + offset for offset in range(width)):
            spike[reading[hour[reading] == its_hour[found]]] = True
    return spike


def _is_on_off(trace: Trace, hours: Hours) -> Mask:
    """For each hour, whether the sensor often read about zero in the week before."""
    size = np.abs(trace.value)
    peak = hours.past_quantile(hours.reduce(np.maximum, size), 0.95, DAY_H)
    is_off = size <= ZERO_DRIFT * hours.spread(np.nan_to_num(peak))
    return hours.past_share(is_off) >= ON_OFF_SHARE


def _flat(trace: Trace, hours: Hours, since_us: int) -> tuple[Mask, Mask]:
    """Readings on a flat line, and those that may be the start of one."""
    time_us, index = trace.time_us, np.arange(len(trace))
    same = np.diff(trace.value, prepend=np.nan) == 0
    if not same[np.searchsorted(time_us, since_us) :].any():
        return np.zeros_like(same), np.zeros_like(same)
    start = np.maximum.accumulate(np.where(same, 0, index))
    lasted_us = time_us - time_us[start]

    # A run counts towards the habit once it is over, so a meter that stays stuck never makes it usual.
    ended_us = np.where(same, 0, np.roll(lasted_us, 1))
    ended_us[0] = 0
    usual_us = np.minimum(hours.past_quantile(hours.reduce(np.maximum, ended_us), 0.99), LONGEST_USUAL_RUN_US)
    rests = hours.past_total(hours.reduce(np.add, ~same & (np.roll(trace.value, 1) == 0) & (index > 0))) >= 2
    repeats = hours.past_share(same)
    may_stick = hours.spread(repeats < 1)[start] & ~(hours.spread(rests)[start] & (trace.value == 0))
    least_us = np.minimum(FLAT_US / np.maximum(1 - repeats, 0.01) ** 3, LONGEST_USUAL_RUN_US)
    limit_us = hours.spread(np.maximum(FLAT_RUNS * usual_us, least_us))[start]
    stuck = may_stick & (lasted_us >= limit_us) & (index - start + 1 >= FLAT_READINGS)

    # A line that began before the context goes on as flat if it was flat.
    known = np.flatnonzero((time_us < since_us) & np.isin(trace.quality, (Quality.FLAT, Quality.FULL_SCALE)))
    stuck |= np.isin(start, start[known[-1:]]) & (time_us >= since_us)

    run_end = np.minimum.accumulate(np.where(np.append(same[1:], False), len(trace), index)[::-1])[::-1]
    seen_to = np.minimum(run_end, hours.spread(hours.last))
    repeated = may_stick & (lasted_us >= HOUR_US) & hours.spread(repeats < RARE_SHARE)[start]
    return stuck[seen_to] & same, repeated


def _full_scale(trace: Trace, hours: Hours, since_us: int) -> Mask:
    """The runs of equal readings that stand too high to be a meter that froze at an ordinary value."""
    value, (lowest, highest) = trace.value, FULL_SCALE_PEAKS
    jump = np.diff(value, prepend=np.nan)
    start = np.maximum.accumulate(np.where(jump == 0, 0, np.arange(len(trace))))
    peak = hours.past_quantile(hours.reduce(np.maximum, value), 0.95)
    peak = hours.spread(np.where(hours.past_total(np.ones(len(peak))) >= DAY_H, peak, np.nan))[start]
    is_high = (value > lowest * peak) | ((value >= peak) & (jump[start] > FULL_SCALE_LEAP * peak))
    is_high |= hours.spread(_is_on_off(trace, hours))[start] & (value >= (1 - ZERO_DRIFT) * peak)  # a pump at its rate
    found = is_high & (peak > 0) & (value < highest * peak)
    # A line that began before `since_us` stays what it was, since the week before it may no longer be in sight.
    flat = np.isin(trace.quality, (Quality.REPEATED, Quality.FLAT, Quality.FULL_SCALE))
    for last in np.flatnonzero(flat & (trace.time_us < since_us))[-1:]:
        found[start == start[last]] = trace.quality[last] == Quality.FULL_SCALE
    return found


def _mark_gaps(trace: Trace, since_us: int) -> Trace:
    hours = Hours(trace.time_us)
    step_us: Array = hours.spread(usual_step_us(trace.time_us, hours))
    pause_us = np.diff(trace.time_us, prepend=trace.time_us[0])
    gap = pause_us > GAP_STEPS * step_us
    if not gap[np.searchsorted(trace.time_us, since_us) :].any():
        return trace
    short = pause_us <= np.clip(FILL_STEPS * step_us, FILL_US, LONGEST_FILL_US)
    sound = trace.quality <= Quality.AFTER_GAP
    trace.quality[gap & ~short & sound] = Quality.AFTER_GAP

    after = np.flatnonzero(gap & short & sound & np.roll(sound, 1))
    steps = np.rint(pause_us[after] / step_us[after]).astype(np.int64)
    after, parts = np.repeat(after, steps - 1), np.repeat(steps, steps - 1)
    part = np.arange(len(after)) - np.searchsorted(after, after) + 1
    time_us = trace.time_us[after - 1] + pause_us[after] * part // parts
    value = trace.value[after - 1] + (trace.value[after] - trace.value[after - 1]) * part / parts
    return trace.updated(Trace(time_us, value, np.full(len(after), Quality.FILLED, np.int16)))
