"""Learning from a district's own past: as it was, and again with generated bursts added.

This gives the weights of the features, the threshold that keeps to the budget of false alarms, and the smallest
burst that would be found.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label, maximum_filter1d
from scipy.special import expit

from burstwatch.arrays import Array, Mask
from burstwatch.detect.features import BEFORE_H, PRIOR_WEIGHTS, CandidateSteps, FeatureSeries
from burstwatch.detect.step import AGES
from burstwatch.series.clock import DAY_H, MONTH_H, WEEK_H

# Real districts reach this strength about once a month with no burst known; EFOLD more is e times rarer.
MONTHLY_STRENGTH, EFOLD = 1.9, 1.3
NOVICE_STRENGTH, NOVICE_H = 4.0, 2 * WEEK_H  # added while the history is short, and how fast that fades
SPARE_PEAK_MONTHS = 4  # a past this long probably holds a real burst that was missed, which is no false alarm
RECORD_H = 17 * WEEK_H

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
    threshold: float
    detectable_lps: float | None


def backtest(past: FeatureSeries, outcomes: Mapping[str, Mask], budget: float, seed: int) -> Backtest:
    """`budget` is false alarms a month, and `outcomes` marks the hours under past alarms."""
    dismissed, confirmed = outcomes["dismissed"], outcomes["confirmed"]
    seen = np.isfinite(past.ahead.error)
    quiet = seen & ~_and_after(confirmed | outcomes["held"])
    least = MONTHLY_STRENGTH - EFOLD * np.log(budget) + NOVICE_STRENGTH * np.exp(-seen.sum() / NOVICE_H)
    # A district whose alarms have been coming to nothing faster than the budget allows must show more.
    _, spent = label((dismissed | outcomes["passed"])[-RECORD_H:])
    allowance = budget * seen[-RECORD_H:].sum() / MONTH_H
    least += 1.5 * EFOLD * max(np.log((spent + 1) / (allowance + 1)), 0)

    as_it_was = past.candidates()
    rounds = [_generate(past, quiet, np.random.default_rng([seed, number])) for number in range(ROUNDS)]
    cases = [
        (as_it_was, quiet & ~dismissed, False, 1.0),
        (as_it_was, dismissed, False, DISMISSED_EVENTS),
        (as_it_was, confirmed, True, CONFIRMED_EVENTS),
        *((candidates, sizes > 0, True, 1 / ROUNDS) for candidates, sizes in rounds),
    ]
    weights = _weigh(cases, least)

    strength = np.where(quiet, as_it_was.strength(weights), -np.inf)
    peaks = np.sort(strength[(strength == maximum_filter1d(strength, 2 * AGES + 1)) & quiet])[::-1]
    months = quiet.sum() / MONTH_H
    allowed = int(budget * months) + (months >= SPARE_PEAK_MONTHS)
    threshold = float(max(least, peaks[allowed] if allowed < len(peaks) else least))
    return Backtest(weights, threshold, _detectable(rounds, weights, threshold))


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
