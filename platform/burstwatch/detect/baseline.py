"""What a district would have drawn without a burst, fixed at the burst's onset so that it never becomes normal."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numba import njit

from burstwatch.arrays import Array, Indices
from burstwatch.detect.forecast import SIGMA_FLOOR, hourly_sigma
from burstwatch.detect.history import History
from burstwatch.series.clock import DAY_H, WEEK_H
from burstwatch.series.usual import MEMORY_H, week_ahead

ERRORS_H = 4 * WEEK_H
LEVEL_H = 36  # the hours before the onset that set the baseline's level
DIP_H = 5 * DAY_H
MARGIN_QUANTILE = 0.9


@dataclass(frozen=True)
class Excess:
    """Flow above a baseline in a run of hours, NaN where unknown, with each hour's standard error."""

    lps: Array
    sigma_lps: Array

    def __getitem__(self, part: slice) -> "Excess":
        return Excess(self.lps[part], self.sigma_lps[part])

    @property
    def weight(self) -> Array:
        return np.isfinite(self.lps) / self.sigma_lps**2

    def mean(self) -> float:
        """Weighted towards the quiet hours, when a leak shows best, and away from odd ones. NaN if none is known."""
        return _robust_mean(self.lps, self.sigma_lps)

    def standard_error(self) -> float:
        return float(max(self.weight.sum(), 1e-18) ** -0.5)


@dataclass(frozen=True)
class Baseline:
    flow_lps: list[float]  # for each hour of the week
    sigma_lps: list[float]  # for each hour of the day
    margin_lps: float  # how far a whole day's mean may stray from it, with no burst

    @classmethod
    def before(cls, history: History, onset: int, steady_since: int) -> "Baseline | None":
        """`steady_since` is when another burst last began or stopped."""
        if onset <= history.clock.start:
            return None
        history = past = history.window(onset - MEMORY_H, onset).without_works()
        week = week_ahead(past.flow.value, past.clock)
        past = past.latest(ERRORS_H)
        if np.isnan(week).all():
            return None
        week, errors = np.interp(np.arange(WEEK_H), *_known(week)), past.flow.excess
        if np.isfinite(errors).sum() < DAY_H:  # after an outage, the few days that make the week are all there is
            errors = past.flow.value - week[past.clock.hour_of_week]
        known, error = _known(errors)
        if len(known) < DAY_H:
            return None
        floor = max(SIGMA_FLOOR * float(np.abs(week).mean()), 1e-6)
        hour = past.clock.hour_of_day[known]
        sigma = np.maximum(hourly_sigma(error, hour, np.ones(len(known))), floor)

        days = [Excess(error, sigma[hour])[max(end - DAY_H, 0) : end].mean() for end in range(len(known), 0, -DAY_H)]
        margin = max(float(np.quantile(np.abs(np.diff(days, append=0.0)), MARGIN_QUANTILE, method="lower")), floor)
        baseline = cls(week.tolist(), sigma.tolist(), margin)
        last, longer = (baseline.excess(history, max(onset - span, steady_since), onset) for span in (LEVEL_H, DIP_H))
        # The end of a short dip, as after a shut-off, is no burst. So a level below the usual must have lasted,
        # unless a repair explains it.
        lasted = np.isfinite(longer.lps).sum() >= DIP_H / 2 or steady_since > onset - DIP_H
        level = np.fmax(last.mean(), min(longer.mean(), 0.0) if lasted else 0.0)
        if np.isnan(level):
            return baseline
        doubt = min(longer.standard_error(), float(sigma.max()))
        return replace(baseline.shifted(float(level)), margin_lps=float(np.hypot(margin, doubt)))

    @property
    def mean_lps(self) -> float:
        return float(np.mean(self.flow_lps))

    def shifted(self, lps: float) -> "Baseline":
        return replace(self, flow_lps=[flow + lps for flow in self.flow_lps])

    def excess(self, history: History, start: int, end: int) -> Excess:
        clock, (week, sigma) = history.clock, self._arrays
        part = slice(max(start - clock.start, 0), max(end - clock.start, 0))
        return Excess(history.flow.value[part] - week[clock.hour_of_week[part]], sigma[clock.hour_of_day[part]])

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array(self.flow_lps), np.array(self.sigma_lps)


@dataclass(frozen=True)
class Rise:
    place: int  # of the first hour after the step
    rise_lps: float
    sigmas: float


def sharpest_rise(excess: Excess, earliest: int, margin_lps: float, growing: bool) -> Rise | None:
    """The likeliest step up at or after `earliest`; on top of a straight trend if a leak may be `growing`."""
    places = np.arange(max(earliest, 1), len(excess.lps))
    root, hour = np.sqrt(excess.weight), np.arange(len(excess.lps))
    if not len(places) or np.count_nonzero(root) < 2 + growing:
        return None
    trend = np.linalg.qr(np.column_stack([root, root * hour][: 1 + growing]))[0]
    steps = root * (hour >= places[:, None])
    steps -= steps @ trend @ trend.T
    precision = (steps**2).sum(axis=1) + 1e-12
    rise = steps @ (root * np.nan_to_num(excess.lps)) / precision
    best = int(np.argmax(rise * np.sqrt(precision)))
    return Rise(int(places[best]), rise[best], rise[best] / np.sqrt(1 / precision[best] + (margin_lps / 2) ** 2))


def _known(values: Array) -> tuple[Indices, Array]:
    places = np.flatnonzero(np.isfinite(values))
    return places, values[places]


@njit(cache=True, nogil=True)
def _robust_mean(values: Array, sigma: Array) -> float:
    known = np.isfinite(values)
    if not known.any():
        return np.nan
    values, variance = values[known], sigma[known] ** 2
    mean = np.median(values)
    for _ in range(3):
        weight = 1 / (variance + (values - mean) ** 2 / 4)
        mean = (weight * values).sum() / weight.sum()
    return mean
