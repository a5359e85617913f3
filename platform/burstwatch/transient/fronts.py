"""Loggers' traces on one clock, and the fronts of the waves in them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from burstwatch.arrays import Array, Indices
from burstwatch.series.trace import Trace
from burstwatch.transient.grid import STEP_S

LONGEST_GAP_S = 0.5  # readings farther apart are not joined
SMOOTHED = 5  # samples
LEAST_FRONT_M, LEAST_FRONT_SIGMAS = 0.15, 6.0
RISE_S = 2.0  # a front is a change within this time
CALM_S = 5.0  # this long with no change ends a wave
MAIN_SHARE, FOOT_SHARE = 0.25, 0.04  # of a wave's height: its main front, and the foot of that
BEFORE_S, MARGIN_S = 2.0, 0.3  # the steady heads are the mean over this long, up to this long before the foot
LEAST_BEFORE_S = 0.1
AFTER_S = 60.0  # Manzi et al. 2019, section 2.2
ARRIVAL_SHARE, ARRIVAL_WITHIN_S = 0.1, 15.0  # a logger's front is this share of the most that it moves in this time
LEAST_NOISE_M = 0.005


@dataclass(frozen=True, eq=False)
class Front:
    """A wave as the loggers saw it, every `STEP_S` from a little before it. Arrays have a row for each logger."""

    start_s: float  # of `rise_m`, in the recording
    foot_s: float  # when the first logger moved, after `start_s`
    steady_m: Array
    noise_m: Array
    rise_m: Array  # NaN where a logger has a gap
    arrival_s: Array  # after `start_s`; NaN where none is seen
    falls: bool  # whether the first logger's head fell, as it does for a burst

    @property
    def time_s(self) -> float:
        return self.start_s + self.foot_s

    def at(self, loggers: Indices) -> "Front":
        """As these loggers alone saw it."""
        rows = {name: getattr(self, name)[loggers] for name in ("steady_m", "noise_m", "rise_m", "arrival_s")}
        return replace(self, **rows)


def resample(traces: Sequence[Trace], start_us: int, end_us: int) -> Array:
    """Each trace's mean over every `STEP_S`, so that a fast logger's noise averages out; NaN in its gaps."""
    time_s = np.arange(0, (end_us - start_us) / 1e6 + STEP_S / 2, STEP_S)
    rows = np.full((len(traces), len(time_s)), np.nan)
    for row, trace in zip(rows, traces, strict=True):
        if len(trace) < 2:
            continue
        read_s = (trace.time_us - start_us) / 1e6
        per_step = max(round(STEP_S / np.median(np.diff(read_s))), 1)
        row[:] = np.interp(time_s, read_s, uniform_filter1d(trace.value, per_step // 2 * 2 + 1), np.nan, np.nan)
        after = np.clip(np.searchsorted(read_s, time_s), 1, len(read_s) - 1)
        row[read_s[after] - read_s[after - 1] > LONGEST_GAP_S] = np.nan
    return rows


def find_fronts(head_m: Array) -> list[Front]:
    """Every wave that follows a calm, in order of time. `head_m` is (logger, time)."""
    if head_m.shape[1] < 2 * _samples(0.5):
        return []
    smooth = _smoothed(head_m)
    earlier = smooth[:, np.maximum(np.arange(smooth.shape[1]) - _samples(RISE_S), SMOOTHED)]
    change = np.abs(smooth - earlier)
    change[change < np.maximum(LEAST_FRONT_M, LEAST_FRONT_SIGMAS * np.sqrt(2) * _calm_noise_m(smooth))[:, None]] = 0
    height = change.max(axis=0)
    height[:SMOOTHED] = height[-SMOOTHED:] = 0  # the ends are less smooth
    moving, fronts = np.flatnonzero(height), []
    for wave in np.split(moving, np.flatnonzero(np.diff(moving) > _samples(CALM_S)) + 1) if len(moving) else []:
        share = height[wave] / height[wave].max()
        main = wave[np.argmax(share >= MAIN_SHARE)]
        foot = int(wave[np.argmax((share >= FOOT_SHARE) & (wave > main - _samples(CALM_S)))])
        if foot >= _samples(LEAST_BEFORE_S) and _stands_out(smooth, change[:, wave].max(axis=1), main):
            first = change[:, foot].argmax()
            fronts.append(_front(head_m, smooth, foot, bool(smooth[first, foot] < earlier[first, foot])))
    return fronts


def bridged(head_m: Array) -> Array:
    """One logger's row, with straight lines across its gaps."""
    read = np.flatnonzero(np.isfinite(head_m))
    return np.interp(np.arange(len(head_m)), read, head_m[read]) if len(read) else np.zeros(len(head_m))


def _samples(seconds: float) -> int:
    return round(seconds / STEP_S)


def _smoothed(head_m: Array) -> Array:
    """With no gaps or spikes."""
    filled = np.array([bridged(row) for row in head_m])
    return uniform_filter1d(median_filter(filled, (1, SMOOTHED), mode="mirror"), SMOOTHED, axis=1)


def _calm_noise_m(smooth: Array) -> Array:
    """From the calmest half seconds, since nearly all of a trace may be wave."""
    block = _samples(0.5)
    spread = smooth[:, : smooth.shape[1] // block * block].reshape(len(smooth), -1, block).std(axis=2)
    return np.minimum(np.median(spread, axis=1), 2.5 * np.where(spread > 0, spread, np.inf).min(axis=1))


def _stands_out(smooth: Array, height_m: Array, main: int) -> bool:
    """Users' taps make the pressure wander, by more than the calmest half seconds show."""
    end = max(main - _samples(RISE_S), main // 2)
    wander_m = smooth[:, max(end - _samples(AFTER_S), 0) : end].std(axis=1)
    return bool((height_m > LEAST_FRONT_SIGMAS * np.sqrt(2) * wander_m).any())


def _front(head_m: Array, smooth: Array, foot: int, falls: bool) -> Front:
    calm_end = max(foot - _samples(MARGIN_S), foot // 2)
    calm, after = slice(max(calm_end - _samples(BEFORE_S), 0), calm_end), slice(calm_end, foot + _samples(AFTER_S))
    steady_m = np.where(np.isfinite(head_m[:, calm]).any(axis=1), smooth[:, calm].mean(axis=1), np.nan)
    noise_m = np.maximum(np.nan_to_num(head_m[:, calm] - steady_m[:, None]).std(axis=1), LEAST_NOISE_M)
    moved_m = np.abs(smooth[:, after] - steady_m[:, None])[:, : _samples(ARRIVAL_WITHIN_S)]
    arrival_s = np.array([_arrival_s(*logger) for logger in zip(moved_m, noise_m, strict=True)])
    rise_m = head_m[:, after] - steady_m[:, None]
    return Front(calm_end * STEP_S, (foot - calm_end) * STEP_S, steady_m, noise_m, rise_m, arrival_s, falls)


def _arrival_s(moved_m: Array, noise_m: float) -> float:
    """Where the line through the front's half height and its full height meets the steady head."""
    level_m = max(ARRIVAL_SHARE * moved_m.max(), 3 * noise_m)
    if not (moved_m > level_m).any():
        return np.nan
    full = int(np.argmax(moved_m > level_m))
    half = max(np.flatnonzero(moved_m[:full] < level_m / 2), default=full)
    return STEP_S * (2 * half + 1 - full)
