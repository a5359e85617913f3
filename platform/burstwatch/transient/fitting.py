"""How well simulated waves fit a measured one, given their best size, start, speed and logger clocks.

A logger's cost is the logarithm of its squared error, so one that is faulty or badly modelled cannot outvote the rest.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from burstwatch.arrays import Array

Singles = NDArray[np.float32]
COARSE = 4  # samples between the starts that are tried first


class Target(NamedTuple):
    """The measured wave. Times are in samples."""

    weight: Singles  # (logger, time)
    weighted: Singles  # the weight times the wave
    length: NDArray[np.int64]  # for each logger, the samples that have weight
    energy: Array  # its squared error if nothing is fitted, plus an allowance for error that no fit removes
    anchor: int  # when the wave first reaches `anchor_share` of its height
    anchor_share: float
    slack: int  # how far from there a simulated wave's own anchor is tried
    clock: Array  # the usual error of each logger's clock and route
    freedom: float  # how many independent values a logger's wave is worth


class Fits(NamedTuple):
    cost: Array  # a negative log-likelihood
    size: Array  # the factor on the simulated wave
    speed: Array  # the factor on its speed


@njit(cache=True, nogil=True, fastmath=True)
def _products(target: Target, wave: Singles, shift: int, cross: Array, square: Array) -> None:
    for logger in range(len(wave)):
        weight, weighted, part = target.weight[logger], target.weighted[logger], wave[logger, shift:]
        both, own = np.float32(0), np.float32(0)
        for t in range(target.length[logger]):
            both += weighted[t] * part[t]
            own += weight[t] * part[t] * part[t]
        cross[logger], square[logger] = both, own


@njit(cache=True, nogil=True, fastmath=True)
def _sized(target: Target, cross: Array, square: Array) -> tuple[float, float]:
    """The cost at the best size, by reweighted least squares, and that size."""
    size, cost = 0.0, 0.0
    for _ in range(3):
        above, below = 0.0, 1e-30
        for logger in range(len(cross)):
            error = target.energy[logger] - 2 * size * cross[logger] + size**2 * square[logger]
            above, below = above + cross[logger] / error, below + square[logger] / error
        size = max(above / below, 0.0)
    for logger in range(len(cross)):
        cost += np.log(1 + (size**2 * square[logger] - 2 * size * cross[logger]) / target.energy[logger])
    return target.freedom / 2 * cost, size


@njit(cache=True, nogil=True, fastmath=True)
def _with_clocks(target: Target, cross: Array, square: Array, size: float) -> tuple[float, float]:
    """Let each logger take its own row of (shift, logger), at a price for leaving the loggers' common one."""
    shifts, loggers = cross.shape
    chosen, own_cross, own_square = np.zeros(loggers), np.empty(loggers), np.empty(loggers)
    middle, cost = float(shifts // 2), 0.0
    for _ in range(2):
        for logger in range(loggers):
            least = 1e30
            for shift in range(shifts):
                error = target.energy[logger] - 2 * size * cross[shift, logger] + size**2 * square[shift, logger]
                cost = target.freedom * np.log(error) + ((shift - middle) / target.clock[logger]) ** 2
                if cost < least:
                    least, chosen[logger] = cost, shift
                    own_cross[logger], own_square[logger] = cross[shift, logger], square[shift, logger]
        middle = np.sum(chosen / target.clock**2) / np.sum(1 / target.clock**2)
        cost, size = _sized(target, own_cross, own_square)
    return cost + np.sum(((chosen - middle) / target.clock) ** 2) / 2, size


@njit(cache=True, nogil=True, fastmath=True)
def _anchor(wave: Singles, share: float) -> int:
    height = np.zeros(wave.shape[1], np.float32)
    for row in wave:
        for t in range(len(row)):
            height[t] = max(height[t], abs(row[t]))
    return int(np.argmax(height >= share * height.max()))


@njit(cache=True, nogil=True, fastmath=True)
def fit_waves(target: Target, waves: Singles, speeds: Array, speed_costs: Array) -> Fits:
    """Fit each of `waves`, which is (wave, logger, time), at the best of these speeds."""
    count, loggers, samples = waves.shape
    fits = Fits(np.full(count, 1e30), np.zeros(count), np.ones(count))
    play = int(2.5 * target.clock.max()) + COARSE // 2
    reach = target.slack + play
    moved = np.zeros((loggers, target.weight.shape[1] + 2 * reach + 1), np.float32)
    cross, square = np.empty((2 * play + 1, loggers)), np.empty((2 * play + 1, loggers))
    for n in range(count):
        anchor = _anchor(waves[n], target.anchor_share)
        for k, speed in enumerate(speeds):
            for t in range(moved.shape[1]):
                when = min(max(anchor + (t - reach - target.anchor) * speed, 0.0), samples - 1.001)
                before, part = int(when), np.float32(when - int(when))
                for logger in range(loggers):
                    early = waves[n, logger, before]
                    moved[logger, t] = early + part * (waves[n, logger, before + 1] - early)
            least, start, size = 1e30, reach, 0.0
            for shift in range(play, play + 2 * target.slack + 1, COARSE):
                _products(target, moved, shift, cross[0], square[0])
                cost, fitted = _sized(target, cross[0], square[0])
                if cost < least:
                    least, start, size = cost, shift, fitted
            for row in range(2 * play + 1):
                _products(target, moved, start - play + row, cross[row], square[row])
            cost, size = _with_clocks(target, cross, square, size)
            if cost + speed_costs[k] < fits.cost[n]:
                fits.cost[n], fits.size[n], fits.speed[n] = cost + speed_costs[k], size, speed
    return fits
