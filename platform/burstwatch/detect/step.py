"""Has the flow stepped up or down, and stayed there? A Bayesian test over every recent onset and every size."""

from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array
from burstwatch.compiled import compiled
from burstwatch.series.lags import fading_mean

AGES = 36  # Onsets up to this many hours back are tried.
SHARES = np.geomspace(0.025, 8.0, 16)  # the sizes that are tried, over the district's mean flow
USE_SIZES = 8  # A rise in use is tried at only so many of them, the smallest.
TAIL = 4.0  # The errors follow Student's distribution with 3 degrees of freedom. This is 3 times its squared scale.


@dataclass(frozen=True)
class StepTest:
    """Bayes factors: how many times likelier the forecast's errors so far are with a step than with none."""

    rise_by_age: Array  # (hour, age): of a rise that began so many hours before, as a mean over the sizes
    rise_lps: Array  # (hour, age): that rise's likeliest size
    fall_by_size: Array  # (hour, size): of a fall by each of `SHARES`, summed over its onsets
    use_by_age: Array  # (hour, age): of a rise that is in proportion to the customers' use, which a burst is not

    def likeliest_age(self, place: int, ages: int) -> int:
        """Of a rise that is younger than `ages` hours."""
        return int(self.rise_by_age[place, :ages].argmax())


def find_steps(error: Array, sigma: Array, signature: Array, mean: Array, use: Array) -> StepTest:
    """The arguments are those of a `Forecast`. `use` is the usual flow above the night's, with a mean of about 1."""
    return StepTest(*_find_steps(error, sigma, signature, mean, use))


@compiled
def _find_steps(error: Array, sigma: Array, signature: Array, mean: Array, use: Array) -> tuple[Array, ...]:
    count = len(error)
    # An hour with no error is evidence of nothing.
    in_sigmas, as_step, as_use = np.zeros(count), np.zeros((AGES, count)), np.zeros((AGES, count))
    recent_use = fading_mean(use, 2.0, 1.0)
    for hour in range(count):
        if np.isfinite(error[hour]):
            in_sigmas[hour] = error[hour] / sigma[hour]
            for age in range(min(AGES, hour + 1)):
                scale = mean[hour - age] / sigma[hour]
                # The forecast takes in part of a rise in use as it does of a step, but by the use of the hours before.
                taken_in = (1 - signature[hour, age]) * (recent_use[hour] + 1) / 2
                as_step[age, hour] = scale * signature[hour, age]
                as_use[age, hour] = scale * (use[hour] - taken_in)

    rise_by_age, rise_lps, _ = _scan(error, in_sigmas, as_step, len(SHARES), 1.0)
    fall_by_size = _scan(error, in_sigmas, as_step, len(SHARES), -1.0)[2]
    use_by_age = _scan(error, in_sigmas, as_use, USE_SIZES, 1.0)[0]
    for age in range(AGES):
        for hour in range(count):
            rise_lps[age, hour] *= mean[hour]
    return rise_by_age.T, rise_lps.T, fall_by_size.T, use_by_age.T


@compiled
def _scan(error: Array, in_sigmas: Array, shown: Array, sizes: int, sign: float) -> tuple[Array, Array, Array]:
    """The Bayes factors by age, each age's likeliest share, and the Bayes factors by size. Hours are the last axis.

    `shown` is (age, hour): what a step as large as the mean flow adds to the error, in sigmas. The first `sizes` of
    `SHARES` are tried. The innermost loops run over the onsets, since they then vectorise.
    """
    count = len(error)
    by_age, best_share, by_size = np.zeros((AGES, count)), np.zeros((AGES, count)), np.zeros((sizes, count))
    ratios, highest = np.empty((sizes, count)), np.empty(count)
    for size in range(sizes):
        for onset in range(count):
            ratios[size, onset] = not np.isnan(error[onset])  # To the forecast, a step in a gap comes when it ends.
    for age in range(min(AGES, count)):
        z, step, mean_ratio, best = in_sigmas[age:], shown[age, age:], by_age[age, age:], best_share[age, age:]
        highest.fill(-1.0)
        for size in range(sizes):
            share, ratio, total = sign * SHARES[size], ratios[size], by_size[size, age:]
            for onset in range(len(z)):
                left = z[onset] - share * step[onset]
                gain = (TAIL + z[onset] * z[onset]) / (TAIL + left * left)
                ratio[onset] = min(max(ratio[onset] * gain * gain, 1e-200), 1e200)
            if sign < 0:
                for onset in range(len(z)):
                    total[onset] += ratio[onset]
            else:
                for onset in range(len(z)):
                    mean_ratio[onset] += ratio[onset] * (1 / sizes)
                    best[onset] = share if ratio[onset] > highest[onset] else best[onset]
                    highest[onset] = max(highest[onset], ratio[onset])
        for hour in range(age):
            best_share[age, hour] = SHARES[0]
    return by_age, best_share, by_size
