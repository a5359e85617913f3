"""What series would have read after the onset had nothing happened, and how wrong that forecast may be.

A Gaussian process (Rasmussen and Williams 2006, chapter 2) with one kernel in time for all the series, so that their
errors keep the pattern across sensors that the past shows. With an hour of history it comes down to a recent mean.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from burstwatch.arrays import Array
from burstwatch.locate.steps import Steps, filled
from burstwatch.series.clock import DAY_S, SATURDAY

# Variances as multiples of the step-to-step noise. The likeliest mix of them is used.
LEVEL = 1e4
DAILY = (0.0, 0.3, 3.0, 30.0)
DRIFT = (0.3, 3.0, 30.0, 300.0)
DRIVEN = (0.1, 10.0)
DAILY_WIDTH_S = 1.25 * 3600
SAME_KIND_OF_DAY = 0.3  # the share of the daily shape that differs between working days and weekends
DRIFT_STEPS = 200
SHRINK_STEPS = 2.0  # the covariance is drawn towards its diagonal, as if by this many steps of unrelated noise


@dataclass(frozen=True, eq=False)
class Expected:
    value: Array  # (step after the onset, series)
    error: Array  # between those steps, for a series of unit noise with no gaps
    covariance: Array  # between the series, of the error in their means over the steps at which they were read
    noise: Array  # the variance of each series from step to step


def forecast(steps: Steps, series: Array, drivers: Array) -> Expected:
    """`series` (NaN where not read) and `drivers`, which they may follow, have a row for each step."""
    before, after, read = ~steps.after, steps.after, np.isfinite(series)
    level = np.nanmean(series[before], axis=0)
    series = series - level
    kernels = _kernels(steps, drivers)
    kernel = min(kernels, key=lambda kernel: _surprise(kernel[np.ix_(before, before)], filled(series[before])))

    value, innovations = np.empty((after.sum(), series.shape[1])), np.zeros(series.shape)
    contrast = (read & after[:, None]) / read[after].sum(axis=0)  # its product with a series is the forecast's error
    for column, known in enumerate((read & before[:, None]).T):
        root = cholesky(kernel[np.ix_(known, known)], lower=True)
        weights = cho_solve((root, True), kernel[np.ix_(known, after)])
        value[:, column] = level[column] + series[known, column] @ weights
        contrast[known, column] = -weights @ contrast[after, column]
        whitened = solve_triangular(root, series[known, column], lower=True)
        innovations[known, column] = whitened / np.sqrt(known.sum() - 1)

    noise = innovations.T @ innovations
    shrink = SHRINK_STEPS / (SHRINK_STEPS + before.sum()) * max(1.0, series.shape[1] / before.sum())
    noise += min(shrink, 1.0) * (np.diag(np.diag(noise)) - noise)
    cross = kernel[np.ix_(before, after)]
    error = kernel[np.ix_(after, after)] - cross.T @ np.linalg.solve(kernel[np.ix_(before, before)], cross)
    return Expected(value, error, noise * (contrast.T @ kernel @ contrast), np.diag(noise))


def _kernels(steps: Steps, drivers: Array) -> list[Array]:
    week_s = steps.week_s
    apart_s = (week_s[:, None] - week_s + DAY_S / 2) % DAY_S - DAY_S / 2
    weekend = week_s >= SATURDAY * DAY_S
    daily = np.exp(-((apart_s / DAILY_WIDTH_S) ** 2) / 2) * (1 - SAME_KIND_OF_DAY * (weekend[:, None] != weekend))
    drift = np.exp(-np.abs(steps.time_us[:, None] - steps.time_us) / (DRIFT_STEPS * steps.step_us))
    scaled = (drivers - drivers.mean(axis=0)) / np.maximum(drivers.std(axis=0), 1e-9)
    driven, white = scaled @ scaled.T, np.eye(len(week_s))
    return [LEVEL + white + a * daily + b * drift + c * driven for a, b, c in product(DAILY, DRIFT, DRIVEN)]


def _surprise(kernel: Array, series: Array) -> float:
    """Twice the negative log likelihood, each series at the scale that suits it best."""
    root = cholesky(kernel, lower=True)
    variance = np.mean(solve_triangular(root, series, lower=True) ** 2, axis=0)
    return float(2 * series.shape[1] * np.log(np.diag(root)).sum() + (len(series) - 1) * np.log(variance + 1e-12).sum())
