"""Has the flow stepped up and stayed up? A Bayesian test over every recent onset and every size."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import njit

from burstwatch.arrays import Array, Indices
from burstwatch.detect.forecast import Forecast

AGES = 30  # onsets up to this many hours back are tried
SHARES = np.geomspace(0.04, 4.0, 11)  # burst sizes, over the district's mean flow
LARGE_SHARE = 0.8
FIRST_HOUR = ((0.0, 0.65), (0.5, 0.35))  # how much of its first hour a burst misses, and the chance of that
RULED_OUT = 1e-4  # an onset whose Bayes factor falls below this is followed no further
TAIL = 3 * 1.2**2  # the errors follow Student's distribution with 3 degrees of freedom and a scale of 1.2 sigma


@dataclass(frozen=True)
class StepTest:
    """For each hour, the burst that would best explain the forecast's errors so far."""

    evidence: Array  # the log of the Bayes factor for a burst, summed over the onsets
    age_h: Indices  # of the likeliest onset
    sharpness: Array  # that onset's share of the evidence
    size_lps: Array


def find_steps(ahead: Forecast, hour_of_day: Indices, mean_lps: float, first: int = 0) -> StepTest:
    """No onset is tried before the place `first`."""
    total, best, age_h, size = _scan(
        ahead.error, ahead.sigma, ahead.signature, hour_of_day, SHARES * mean_lps, _prior(), first
    )
    total = np.maximum(total, 1e-9)
    return StepTest(np.log(total), age_h, best / total, np.maximum(size, 1e-9))


@cache
def _prior() -> Array:
    """The weight of each (age, size). Large bursts are rarer, and cannot wait. A small one can, for a few hours, in
    case it is a customer's draw; a single hour is never enough."""
    large = 1 / (1 + (LARGE_SHARE / SHARES) ** 2)
    by_size = 1 / (1 + (SHARES / 0.5) ** 2)
    patience = np.exp(-np.arange(AGES - 2)[:, None] / 6) * -3.5 * (1 - large)
    return np.exp(np.vstack([np.full(len(SHARES), -np.inf), -7 + 4 * large, patience])) * by_size / by_size.sum()


@njit(cache=True, nogil=True, error_model="numpy")
def _scan(
    error: Array, sigma: Array, signature: Array, hour_of_day: Indices, sizes: Array, prior: Array, first: int
) -> tuple[Array, Array, Indices, Array]:
    count = len(error)
    total, best, size_lps, age_h = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count, np.int64)
    root = np.empty(len(sizes))  # the square root of each size's likelihood ratio
    factors, moments = np.empty(len(prior)), np.empty(len(prior))
    for onset in range(first, count):
        if np.isnan(error[onset]):  # to the forecast, a burst in a gap begins when the readings return
            continue
        factors[:] = moments[:] = 0.0
        for late, chance in FIRST_HOUR:
            root[:] = 1.0
            for age in range(min(len(prior), count - onset)):
                hour = onset + age
                if np.isnan(error[hour]):
                    continue
                shown = signature[hour_of_day[hour]]
                step = ((1 - late) * shown[age] + (late * shown[age - 1] if age else 0.0)) / sigma[hour]
                z, factor, moment = error[hour] / sigma[hour], 0.0, 0.0
                for size in range(len(sizes)):
                    root[size] = min(root[size] * (TAIL + z * z) / (TAIL + (z - sizes[size] * step) ** 2), 1e100)
                for size in range(len(sizes)):
                    factor += prior[age, size] * root[size] ** 2
                    moment += prior[age, size] * root[size] ** 2 * sizes[size]
                factors[age] += chance * factor
                moments[age] += chance * moment
                if factor < RULED_OUT and age > 2:
                    break
        for age in range(min(len(prior), count - onset)):
            hour = onset + age
            total[hour] += factors[age]
            if factors[age] > best[hour]:
                best[hour], age_h[hour], size_lps[hour] = factors[age], age, moments[age] / factors[age]
    return total, best, age_h, size_lps
