"""A major burst, from the first readings that show it.

The rise is the flow above the usual for that time of day, less what the hours before were above it. Each length of time
that it may have held has its own line, which lies above what the district has done of itself.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import expit

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.detect.history import History
from burstwatch.detect.protocol import NO_BURST, Fit, Leap, Level, Scores
from burstwatch.series.clock import DAY_H, MONTH_H, WEEK_H
from burstwatch.series.lags import row_medians, trailing_max, trailing_median
from burstwatch.site.file import DEFAULTS

RECORD_H, PROFILE_H, FEWEST_H, CONTEXT_H = 12 * WEEK_H, 3 * WEEK_H, WEEK_H, 2 * DAY_H
LEAST_SHARE, MOST_SHARE = 0.5, 50.0  # of the mean flow. More than the most is a logger's code for "no value"
SPIKE_SHARE = 6.0  # one reading so far above the usual is believed only with the next
HELD_MIN = (0, 10, 15, 30, 45, 60, 120)  # how long a rise may have held; 0 is one reading
BRIEF_MIN = 75  # a rise that is over within this is a spike or a hydrant test
EARLY_MIN = 30  # the day's pattern may come this much early or late
CLEAR = 1.25  # how far a line lies above the record
BUDGET_SHARE = 0.25
LOG_ODDS, MOST_TIMES = (-0.3, 2.3), 2.7  # a rise still further above the line is as often a meter's fault


@dataclass(frozen=True)
class Rapid:
    false_alarms_per_month: float = DEFAULTS.false_alarms_per_month
    name: str = "rapid"

    def fit(self, history: History, leaky: Mask, previous: Fit | None) -> Fit | None:
        history = history.latest(RECORD_H)
        step_min = history.fine.window(history.clock.end - WEEK_H, history.clock.end).step_min() if history.fine else 60
        flow, clock, leaky = _flow(history, step_min), history.clock, leaky[-len(history) :]
        known = np.flatnonzero(np.isfinite(flow).any(axis=1))
        if len(known) < FEWEST_H:
            return None
        recent = known[-PROFILE_H:]
        days = np.full((2, clock.day[-1] - clock.day[recent[0]] + 1, DAY_H, flow.shape[1]), np.nan)
        days[1 * clock.weekend[recent], clock.day[recent] - clock.day[recent[0]], clock.hour_of_day[recent]] = flow[
            recent
        ]
        profile = row_medians(np.moveaxis(days, 1, -1).reshape(-1, days.shape[1])).reshape(2, -1)
        profile = np.where(np.isnan(profile), profile[::-1], profile)
        profile = np.nan_to_num(profile, nan=float(np.nanmedian(flow[recent])))
        mean_lps = max(float(np.abs(profile).mean()), 1e-3)
        model = {"since": clock.end, "step_min": step_min, "mean_lps": mean_lps, "profile": profile.round(4).tolist()}

        rises = _rises(model, history, flow)[0]
        # A lasting rise under an alarm may have been a burst, so it takes three of them to move a line.
        daily = _daily_highest(np.where(leaky, 0, rises.max(axis=2)))
        spare = int(BUDGET_SHARE * self.false_alarms_per_month * len(known) / MONTH_H)
        again = _daily_highest(np.where(history.under("confirmed"), 0, rises.max(axis=2)))[:, spare + 2]
        record = np.max([daily[:, spare], again, _daily_highest(_brief(rises, step_min))[:, spare]], axis=0)
        lines = np.maximum(CLEAR * record, LEAST_SHARE * mean_lps) * max(self.false_alarms_per_month**-0.25, 1)
        return Fit(
            model | {"lines_lps": lines.tolist()}, f"a rise of {lines[0]:.3g} L/s in one reading of {step_min} min"
        )

    def score(self, fit: Fit, history: History) -> Scores:
        model, whole = fit.parameters, len(history)
        history, step_min = history.window(model["since"] - CONTEXT_H, history.clock.end), model["step_min"]
        flow = _flow(history, step_min)
        rises, expected = _rises(model, history, flow)
        # This week's brief rises count from the time at which they are known to have been brief.
        is_new = history.clock.start + np.arange(len(history)) >= model["since"]
        seen = np.pad(np.maximum.accumulate(_brief(rises, step_min) * is_new, axis=1), ((0, 0), (3, 0)))[:, :-3]
        lines = np.maximum(np.array(model["lines_lps"])[:, None], CLEAR * seen)
        passed = rises > lines[..., None]

        skipped, hours, widths = whole - len(history), np.arange(len(history)), _widths(step_min)
        age_h, leaps, probability = np.full(whole, NO_BURST), {}, np.zeros(whole)
        for hour in np.flatnonzero(passed.any(axis=(0, 2))).tolist():
            step = int(passed[:, hour].any(axis=0).argmax())
            width = int(np.flatnonzero(passed[:, hour, step])[-1])
            last = hour * flow.shape[1] + step
            excess = (flow - expected).ravel()[max(last - 2 * flow.shape[1], 0) : last + 1][::-1]
            held = max(int(np.argmin(np.append(excess > excess[0] / 4, False))), widths[width])
            age_h[skipped + hour] = hour - (last - held + 1) // flow.shape[1]
            leaps[skipped + hour] = Leap(float(excess[0]), 60 - step_min * (step + 1), held * step_min)
            probability[skipped + hour] = _probability(rises[width, hour, step] / lines[width, hour])

        highest = hours, np.nan_to_num(flow - expected, nan=-np.inf).argmax(axis=1)
        rows = flow[highest], expected[highest], expected[highest] + lines.min(axis=0), expected[highest] + lines[0]
        observed, usual, top, line = np.pad(rows, ((0, 0), (skipped, 0)), constant_values=np.nan)
        level = np.where(age_h != NO_BURST, Level.ALARM, observed > top)
        return Scores(observed, usual, top, line, level, age_h, probability, leaps=leaps)


def _probability(times_line: float) -> float:
    """A logistic regression on the alarms of the trials."""
    return float(expit(LOG_ODDS[0] + LOG_ODDS[1] * np.log(min(times_line, MOST_TIMES))))


def _flow(history: History, step_min: int) -> Array:
    """As (hour, step)."""
    flow = np.full((len(history), 60 // step_min), np.nan)
    if not history.fine:
        return history.flow.value[:, None] if step_min == 60 else flow
    flow[history.fine.start - history.clock.start :] = history.fine.every(step_min)
    return flow


def _widths(step_min: int) -> list[int]:
    """The numbers of readings that are tried."""
    return sorted({max(minutes // step_min, 1) for minutes in HELD_MIN})


def _rises(model: Mapping[str, Any], history: History, flow: Array) -> tuple[Array, Array]:
    """The least rise of each run of readings, as (width, hour, its last step), and the flow that was expected."""
    profile, clock, step_min = np.array(model["profile"]), history.clock, model["step_min"]
    upper = maximum_filter1d(profile, 2 * (EARLY_MIN // step_min) + 1, mode="wrap")
    usual, upper = (one.reshape(2, DAY_H, -1)[1 * clock.weekend, clock.hour_of_day] for one in (profile, upper))
    flow = np.where(flow < MOST_SHARE * model["mean_lps"], flow, np.nan)
    above = row_medians(flow - usual)
    # The end of a dip, as after a shut-off, is no rise.
    level = np.maximum(trailing_median(above, 3, 2, 1), np.nan_to_num(trailing_median(above, DAY_H, 6, 1)))[:, None]
    rise = np.nan_to_num(flow - upper - level).ravel()
    held = np.array([_held(rise, width) for width in _widths(step_min)])
    if step_min < 60:
        held[0, (rise > SPIKE_SHARE * model["mean_lps"]) & (held[1] < rise / 2)] = 0
    return held.reshape(-1, *flow.shape), usual + level


def _held(rise: Array, width: int) -> Array:
    return -trailing_max(-rise, width)


def _brief(rises: Array, step_min: int) -> Array:
    """Each hour's highest rises, if they were soon over; else 0. It takes the two hours after to tell."""
    lasting = _held(rises[0].ravel(), -(-BRIEF_MIN // step_min)).reshape(rises[0].shape).max(axis=1)
    highest = rises.max(axis=2)
    return np.where(maximum_filter1d(lasting, 5, mode="constant") < highest / 2, highest, 0)


def _daily_highest(by_hour: Array) -> Array:
    """Highest first."""
    days: Indices = np.arange(0, by_hour.shape[1], DAY_H)
    return np.pad(-np.sort(-np.maximum.reduceat(by_hour, days, axis=1)), ((0, 0), (0, 20)))
