"""Successive scans of a time window, and their thresholds (Shao et al. 2019, Sensors 19, 3070, section 2).

A run is one simulated day. A window may start at any of its hours, and wraps round midnight.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Array, Mask

FEWEST_SENSORS = 3  # any two pairs of numbers correlate perfectly
ALIKE = 0.9995  # signatures that correlate this well are kept once
RUNS_AT_ONCE = 2000  # their correlations then fit the processor's cache
NEVER = 2.0  # a threshold that no correlation reaches
SPLIT_FACTORS = (16.0, 4.0, 2.0)  # by which the search moves a scan's share, coarse to fine


def patterns(residuals: Array) -> Array:
    """Centred and of unit length, so that the product of two is their Pearson correlation (eq. 4)."""
    centred = residuals - residuals.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-12)


def distinct(signatures: Array) -> Array:
    """The rows that differ in pattern. Correlation ignores scale, so most sizes of one burst are the same row."""
    unit = patterns(signatures).astype(np.float32)
    unseen, kept = np.sum(unit**2, axis=1) > (1 + ALIKE) / 2, []  # a flat one has no pattern, and is not like itself
    while unseen.any():
        kept.append(int(unseen.argmax()))
        unseen &= unit @ unit[kept[-1]] < ALIKE
    return signatures[kept or [0]]


def best_correlation(signatures: Array, residuals: Array) -> Array:
    """For each row of residuals, its highest correlation with any signature."""
    library, runs = patterns(signatures).astype(np.float32), patterns(residuals).astype(np.float32)
    parts = np.array_split(runs, len(runs) // RUNS_AT_ONCE + 1)
    return np.concatenate([(library @ part.T).max(axis=0) for part in parts])


def draw(covariance: Array, normal: NDArray[np.floating]) -> Array:
    """Rows of standard normal numbers, given this covariance."""
    variance, axes = np.linalg.eigh(covariance)
    return normal @ ((axes * np.sqrt(np.maximum(variance, 0))) @ axes.T).astype(normal.dtype)


@dataclass(frozen=True, eq=False)
class Thresholds:
    top: Array  # the highest leak-free correlation of each hour, by which that hour's are divided (eq. 9 and 10)
    lines: Array  # (starting hour, scan): C_k

    @classmethod
    def set(cls, leak_free: Array, rate: float, shares: Sequence[float] | Array) -> "Thresholds":
        """From leak-free best correlations (hour, run), so that scan k raises `shares[k]` of `rate` (eq. 5-8)."""
        top, runs = np.maximum(leak_free.max(axis=1), 1e-6), leak_free.shape[1]
        counts = np.diff(np.rint(rate * runs * np.cumsum(shares)), prepend=0).astype(int)
        lines, alarmed = np.full((len(top), len(counts)), NEVER), np.zeros(leak_free.shape, bool)
        for scan, lowest in enumerate(_lowest_so_far(leak_free / top[:, None], len(counts))):
            if counts[scan]:
                place = runs - counts[scan] - 1
                lines[:, scan] = np.partition(np.where(alarmed, -NEVER, lowest), place, axis=1)[:, place]
                alarmed |= lowest > lines[:, [scan]]
        return cls(top, lines)

    def alarms(self, correlation: Array) -> Mask:
        """(starting hour, run): whether any scan of the window finds every one of its hours above its threshold."""
        alarmed = np.zeros(correlation.shape, bool)
        for scan, lowest in enumerate(_lowest_so_far(correlation / self.top[:, None], self.lines.shape[1])):
            alarmed |= lowest > self.lines[:, [scan]]
        return alarmed


def equal_split(window: int) -> Array:
    return np.full(window, 1 / window)


def best_split(leak_free: Array, leaky: Array, rate: float, window: int) -> Array:
    """The scans' shares of the false alarms that detect the most leaks, which the paper leaves open (appendix B)."""

    def detected(weights: Array) -> float:
        return float(Thresholds.set(leak_free, rate, weights / weights.sum()).alarms(leaky).mean())

    weights, best = np.ones(window), detected(np.ones(window))
    for factor in SPLIT_FACTORS:
        for scan in reversed(range(window)):
            for move in (factor, 1 / factor):
                tried = weights * np.where(np.arange(window) == scan, move, 1.0)
                if (found := detected(tried)) > best:
                    weights, best = tried, found
                    break
    return weights / weights.sum()


def _lowest_so_far(correlation: Array, window: int) -> Iterator[Array]:
    lowest = correlation
    for scan in range(window):
        yield (lowest := np.minimum(lowest, np.roll(correlation, -scan, axis=0)))
