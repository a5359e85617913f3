"""A burst from pressures alone, with no flow meter and no model.

Each logger's fall is taken against its own past. The falls are then matched with the patterns that a burst may make,
allowing for how the loggers ordinarily move together. The threshold comes from the site's own record of these matches.
"""

from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Arrays, Indices, Mask
from burstwatch.series.clock import DAY_H, MONTH_H, WEEK_H
from burstwatch.series.lags import trailing_max
from burstwatch.series.pressures import Pressures, median_steps, trailing_mean

FEWEST_H, RECORD_H = 4 * DAY_H, 8 * WEEK_H  # of readings to learn from
HELD_MIN = (30, 60, 120, 240, 480)  # for how long a fall may have held
BEFORE_H = (2, DAY_H)  # it is taken against the mean of so many hours before it
GROUPS = (1, 2, 4, 8)  # a pattern is an equal fall at a logger and those most like it
WORKING = 0.5  # the share of the record that a logger must have
RESOLUTION_M = 0.003
SHRINK = 0.02
BELOW = 0.7  # the share of a fall by which the pressure must be below the usual
ORDINARY = 0.9  # quantile: larger departures count as no more than this in a covariance
TAIL = 0.98  # the same in the scale of a match
# A match is scaled by its usual size at that hour: the mean, drawn to that of all hours, and then to a high quantile.
ALL_HOURS, USUAL, LEAST_SCALE = 0.3, 0.9, 0.1
# The days' highest matches are taken to have a Fréchet tail. It is fitted at low quantiles, as some days had bursts.
QUANTILES = (0.2, 0.65)
SHAPE, SHAPE_DAYS = 0.25, 30  # the tail's shape before any reading, and the days of record that this counts as
MARGIN, YOUNG_DAYS, LEAST_THRESHOLD = 1.45, 2.0, 2.0


@dataclass(frozen=True, eq=False)
class Falls:
    """Arrays have a row for each step."""

    strength: Array  # the best match, over the threshold. NaN where no logger can be judged
    held: Indices  # the steps for which that fall has held
    noise_m: Array  # (step, logger): of the mean over them


def fit(pressures: Pressures, false_alarms_per_month: float) -> Arrays | None:
    """None if there are too few readings. The keys are in users' databases, so they never change."""
    pressures = pressures.latest(RECORD_H)
    known = np.isfinite(pressures.excess_m)
    working = known.sum(axis=0) >= max(WORKING * known.any(axis=1).sum(), (FEWEST_H - 2 * DAY_H) * pressures.per_hour)
    if not (working := working & known[-WEEK_H * pressures.per_hour :].any(axis=0)).any():
        return None
    pressures = pressures.only(working)
    rows = slice(None, None, max(pressures.per_hour // 2, 1))  # steps that are closer say little more
    patterns, day, hour = _patterns(pressures), pressures.day[rows], pressures.hour_of_day[rows]
    learned, best = [], np.full(len(day), np.nan)
    for held in _lengths(pressures):
        fall_m, causes = (series[rows] for series in _fall(pressures, held))
        weights = _regressed(fall_m, causes)
        fall_m = fall_m - causes @ weights
        matches = np.empty((len(day), len(pressures.names) + len(patterns)))
        for fold in (day % 2 == 0, day % 2 == 1):  # so that the record is of days that were not learned from
            matches[fold] = _matches(fall_m[fold], _covariance(fall_m[~fold]), patterns)
        scale = _scale(matches, hour)
        learned.append((weights, _covariance(fall_m), scale))
        best = np.fmax(best, np.fmax.reduce(matches / scale[hour], axis=1))
    peaks = np.fmax.reduceat(best, np.flatnonzero(np.diff(day, prepend=-1)))
    if len(peaks := peaks[np.isfinite(peaks)]) < 2:
        return None
    model = dict(zip(("weights", "covariance", "scale"), map(np.array, zip(*learned, strict=True)), strict=True))
    threshold = _threshold(peaks, false_alarms_per_month)
    information = np.linalg.inv(model["covariance"]).sum(axis=(1, 2))  # of the last pattern, which has every logger
    limit_m = threshold * np.min(model["scale"][..., -1].max(axis=1) / np.sqrt(information))
    about = {"loggers": pressures.names, "per_hour": pressures.per_hour, "threshold": threshold, "limit_m": limit_m}
    return model | {"patterns": patterns} | {name: np.array(value) for name, value in about.items()}


def score(model: Arrays, pressures: Pressures) -> Falls:
    """Each step from the readings up to it. `pressures` are of the model's loggers."""
    found = []
    for number, held in enumerate(_lengths(pressures)):
        fall_m, causes = _fall(pressures, held)
        fall_m[_has_gap(pressures, held)] = np.nan
        weights, covariance = model["weights"][number], model["covariance"][number]
        matches = _matches(fall_m - causes @ weights, covariance, model["patterns"])
        # The end of a rise is no fall, so the pressure must be below the usual too.
        below_m = fall_m - weights[-1] * causes[..., -1]
        matches = np.minimum(matches, _matches(below_m, covariance, model["patterns"]) / BELOW)
        strength = np.fmax.reduce(matches / model["scale"][number, pressures.hour_of_day], axis=1)
        noise_m = np.broadcast_to(np.sqrt(np.diag(covariance)), fall_m.shape)
        found.append((strength / model["threshold"], np.full(len(fall_m), held), noise_m))
    best = np.nan_to_num([one[0] for one in found], nan=-np.inf).argmax(axis=0), np.arange(len(pressures.day))
    return Falls(*(np.array(part)[best] for part in zip(*found, strict=True)))


def _lengths(pressures: Pressures) -> list[int]:
    return sorted({max(minutes * pressures.per_hour // 60, 2) for minutes in HELD_MIN})


def _fall(pressures: Pressures, held: int) -> tuple[Array, Array]:
    """The mean fall below the usual over so many steps, and what may account for it."""
    fall_m = -pressures.excess_m
    before = [trailing_mean(fall_m, hours * pressures.per_hour, held) for hours in BEFORE_H]
    before[0] = np.where(np.isnan(before[0]), before[1], before[0])
    return trailing_mean(fall_m, held), np.stack([*before, trailing_mean(pressures.of_day_type_m, held)], axis=-1)


def _has_gap(pressures: Pressures, held: int) -> Mask:
    """(step, logger): whether it missed two steps in a row among those that its fall is the mean of.

    That mean is then of other times than the other loggers', so what they all did would look like its own fall.
    """
    is_silent = np.isnan(pressures.value_m)
    is_silent[1:] &= np.isnan(pressures.value_m[:-1])
    steps = held + median_steps(pressures.per_hour) // 2
    return np.column_stack([trailing_max(logger, steps) for logger in is_silent.T])


def _regressed(fall_m: Array, causes: Array) -> Array:
    """One set of weights for all loggers, so that a fall keeps its pattern. Large falls weigh less."""
    known = np.isfinite(fall_m) & np.isfinite(causes).all(axis=-1)
    fall_m, causes = np.where(known, fall_m, 0), np.where(known[..., None], causes, 0)
    size_m = np.maximum(np.abs(fall_m), np.abs(causes[..., :2]).max(axis=-1))
    weight = 1 / np.maximum(size_m, np.maximum(np.quantile(size_m, ORDINARY, axis=0), RESOLUTION_M))
    design = (causes * weight[..., None]).reshape(-1, causes.shape[-1])
    return np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ (fall_m * weight).ravel())


def _patterns(pressures: Pressures) -> Array:
    """(pattern, logger): 1 at those that fall."""
    count = len(pressures.names)
    moves = np.nan_to_num(np.diff(trailing_mean(pressures.value_m, pressures.per_hour)[:: pressures.per_hour], axis=0))
    moves /= np.maximum(np.linalg.norm(moves, axis=0), 1e-12)
    rank = np.argsort(np.argsort(-moves.T @ moves - np.eye(count), kind="stable"))
    return np.unique(np.vstack([1.0 * (rank < size) for size in (*GROUPS, count)]), axis=0)


def _covariance(fall_m: Array) -> Array:
    """Reweighted, so that the bursts in the record count for little."""
    fall_m = np.nan_to_num(fall_m[np.isfinite(fall_m).any(axis=1)])
    count, weight = fall_m.shape[1], np.ones((len(fall_m), 1))
    covariance = RESOLUTION_M**2 * np.eye(count)
    for _ in range(3 * bool(len(fall_m))):
        covariance = (weight * fall_m).T @ (weight * fall_m) / len(fall_m)
        covariance += np.diag(SHRINK * np.diag(covariance) + RESOLUTION_M**2)
        distance = np.sqrt(np.vecdot(fall_m @ np.linalg.inv(covariance), fall_m)) + 1e-12
        weight = np.minimum(np.quantile(distance, ORDINARY) / distance, 1)[:, None] ** 2
    return covariance


def _matches(fall_m: Array, covariance: Array, patterns: Array) -> Array:
    """In standard deviations: each logger's own fall, and then each pattern's matched filter, over the loggers read.

    A pattern counts only as far as its own loggers fell, since the others' rise is no sign of a burst.
    """
    matches = np.full((len(fall_m), len(patterns)), np.nan)
    kinds, kind = np.unique(np.packbits(np.isfinite(fall_m), axis=1), axis=0, return_inverse=True)
    for number in range(len(kinds)):
        rows = np.flatnonzero(kind == number)
        if (read := np.isfinite(fall_m[rows[0]])).any():
            own, seen = patterns[:, read], fall_m[np.ix_(rows, read)]
            solved = np.linalg.solve(covariance[np.ix_(read, read)], own.T)
            matched = seen @ solved / np.sqrt(np.maximum(np.vecdot(solved.T, own), 1e-12))
            matches[rows] = np.where(seen @ own.T > 0, matched, -np.abs(matched))
    return np.hstack([fall_m / np.sqrt(np.diag(covariance)), matches])


def _scale(matches: Array, hour: Indices) -> Array:
    """(hour of the day, pattern): how large a match ordinarily gets."""
    size, known = np.nan_to_num(np.abs(matches)), np.isfinite(matches[:, -1])
    if not known.any():
        return np.full((DAY_H, matches.shape[1]), np.inf)
    size, member = size[known], 1.0 * (hour[known] == np.arange(DAY_H)[:, None])
    size = np.minimum(size, np.quantile(size, TAIL, axis=0))
    overall = size.mean(axis=0)
    member = (np.roll(member, 1, axis=0) + member + np.roll(member, -1, axis=0)) / 3  # with the hours on both sides
    prior = ALL_HOURS * len(size) / DAY_H
    by_hour = (member @ size + prior * overall) / (member.sum(axis=1)[:, None] + prior) + 1e-9
    return by_hour * np.quantile(size / by_hour[hour[known]], USUAL, axis=0) + LEAST_SCALE


def _threshold(peaks: Array, false_alarms_per_month: float) -> float:
    low, middle = np.log(np.maximum(np.quantile(peaks, QUANTILES), LEAST_SCALE))
    reduced = -np.log(-np.log([*QUANTILES, 1 - false_alarms_per_month * DAY_H / MONTH_H]))
    shape = np.average([(middle - low) / (reduced[1] - reduced[0]), SHAPE], weights=[len(peaks), SHAPE_DAYS])
    threshold = MARGIN * float(np.exp(middle + shape * (reduced[2] - reduced[1])))
    return max(threshold, LEAST_THRESHOLD) * (1 + YOUNG_DAYS / len(peaks))
