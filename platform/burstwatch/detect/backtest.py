"""Learning from a district's own past: as it was, and again with generated bursts added.

This gives the weights of the features, the strength that the past has reached, and the detection limit.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from burstwatch.arrays import Array, Mask
from burstwatch.detect.budget import record_thresholds
from burstwatch.detect.features import BEFORE_H, PRIOR_WEIGHTS, CandidateSteps, FeatureSeries
from burstwatch.detect.step import AGES
from burstwatch.series.clock import DAY_H

EFOLD = 1.3  # near the threshold, a step with so much more strength is e times likelier to be a burst

ROUNDS = 3
SIZE_SHARES = np.geomspace(0.02, 1.28, 7)  # of the mean flow
SPACING_H = AGES + BEFORE_H + 1  # shares no factor with 24, so the onsets go round the clock
FOUND_SHARE = 0.8  # within a day, for a size to count as detectable

CLOSE_CALL = (-1.5, 3.0)  # only strengths this near the threshold teach anything about where to draw it
PRIOR_EVENTS = 60.0  # the prior weights count as much as this many events
DISMISSED_EVENTS = CONFIRMED_EVENTS = 8.0


@dataclass(frozen=True)
class Backtest:
    weights: Array
    record: list[float]
    detectable_lps: float | None


def backtest(past: FeatureSeries, outcomes: Mapping[str, Mask], budget: float, threshold: float, seed: int) -> Backtest:
    dismissed, confirmed = outcomes["dismissed"], outcomes["confirmed"]
    quiet = np.isfinite(past.ahead.error) & ~_and_after(confirmed | outcomes["held"])
    as_it_was = past.candidates()
    rounds = [_generate(past, quiet, np.random.default_rng([seed, number])) for number in range(ROUNDS)]
    cases = [
        (as_it_was, quiet & ~dismissed, False, 1.0),
        (as_it_was, dismissed, False, DISMISSED_EVENTS),
        (as_it_was, confirmed, True, CONFIRMED_EVENTS),
        *((candidates, sizes > 0, True, 1 / ROUNDS) for candidates, sizes in rounds),
    ]
    weights = _weigh(cases, threshold)

    record = record_thresholds(as_it_was.strength(weights), quiet, budget)
    return Backtest(weights, record, _detectable(rounds, weights, max(threshold, record[1])))


def _and_after(hours: Mask) -> Mask:
    """These hours and the day after them, in which the forecast is still settling."""
    return np.convolve(hours, np.ones(DAY_H))[: len(hours)] > 0


def _generate(past: FeatureSeries, quiet: Mask, rng: np.random.Generator) -> tuple[CandidateSteps, Array]:
    """The candidates with bursts added, and for each hour of a burst's first day its size."""
    onsets = np.arange(rng.integers(SPACING_H), len(quiet) - AGES, SPACING_H)
    first_day = onsets[:, None] + np.arange(DAY_H)
    clear = quiet[onsets] & (quiet[first_day].mean(axis=1) > 0.9)
    sizes_lps = past.mean_lps * np.resize(rng.permutation(SIZE_SHARES), clear.sum())
    sizes = np.zeros(len(quiet))
    sizes[first_day[clear]] = sizes_lps[:, None]
    return past.with_bursts(onsets[clear], sizes_lps).candidates(), sizes


def _weigh(cases: list[tuple[CandidateSteps, Mask, bool, float]], threshold: float) -> Array:
    """Logistic regression on the close calls, by Newton's method. The evidence itself is an offset, and the weights
    shrink to their priors and not to zero, neither of which scikit-learn offers."""
    prior = np.array(list(PRIOR_WEIGHTS.values()))
    rows = []
    for candidates, chosen, is_burst, events in cases:
        margin = candidates.strength(prior)[candidates.hours] - threshold
        close = chosen[candidates.hours] & (margin > CLOSE_CALL[0]) & (margin < CLOSE_CALL[1])
        event = np.cumsum(np.diff(candidates.hours[close], prepend=-DAY_H) > DAY_H // 2)
        weight = events / np.bincount(event)[event]  # an event counts once, however many hours it spans
        rows.append(np.column_stack([np.full(len(event), is_burst), weight, margin[close], candidates.features[close]]))
    is_burst, weight, margin, *columns = np.vstack(rows).T
    design = np.array([np.ones(len(margin)), *columns]).T / EFOLD
    stiffness = np.diag([0.1, *np.full(len(prior), PRIOR_EVENTS / 4)])
    change = np.zeros(design.shape[1])
    for _ in range(8):
        chance = expit(margin / EFOLD + design @ change)
        curvature = (design.T * (weight * np.maximum(chance * (1 - chance), 0.05))) @ design + stiffness
        change -= np.linalg.solve(curvature, design.T @ (weight * (chance - is_burst)) + stiffness @ change)
    return prior + change[1:]


def _detectable(rounds: list[tuple[CandidateSteps, Array]], weights: Array, threshold: float) -> float | None:
    sizes = np.concatenate([size[size > 0][::DAY_H] for _, size in rounds])
    strength = np.concatenate([candidates.strength(weights)[size > 0] for candidates, size in rounds])
    tried, which = np.unique(sizes, return_inverse=True)
    if len(tried) < len(SIZE_SHARES):
        return None
    found = strength.reshape(-1, DAY_H).max(axis=1) > threshold
    share = np.minimum.accumulate((np.bincount(which, found) / np.bincount(which))[::-1])[::-1]
    if share[-1] < FOUND_SHARE:
        return None
    enough = slice(max(int(np.argmax(share >= FOUND_SHARE)) - 1, 0), int(np.argmax(share >= FOUND_SHARE)) + 1)
    return float(np.exp(np.interp(FOUND_SHARE, share[enough], np.log(tried[enough]))))
