"""The strength that a step must have, for a district to keep to its budget of false alarms."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from burstwatch.arrays import Array, Mask
from burstwatch.detect.history import History
from burstwatch.detect.step import AGES
from burstwatch.series.clock import DAY_H, MONTH_H, WEEK_H
from burstwatch.series.lags import row_medians

# Real districts reach this strength about once a month with no burst known, and rarer strengths follow a power law.
MONTHLY_STRENGTH, TAIL_POWER = 1.9, 0.8
NOVICE_STRENGTH, NOVICE_H = 4.0, 2 * WEEK_H  # added while the history is short, and how fast that fades
KNOWN_SHARE = 0.55  # of the false alarms are seen to be so without a verdict, since they soon pass
LEARNING_RATE = 0.27  # of the threshold's logarithm, for each false alarm, at a budget of 1
WITH_MISSED = 1.3  # of the steps that lasted and had no alarm, many were real bursts
MOST_RAISED = 12.0
UNSETTLED_POWER, UNSETTLED_DAYS, FEWEST_DISTRICTS = 0.7, 10, 3
LASTED_H, LASTED_POWER = 12, 0.6  # most false alarms are brief, so a step that has lasted is spared much of the rise


def thresholds(history: History, budget: float, record: Sequence[float] = (0, 0)) -> tuple[float, float]:
    """For a step in its first hours, and for one that has lasted.

    `budget` is false alarms a month. `record` is that of `record_thresholds`.

    This is adaptive conformal inference: each false alarm raises the threshold, and each hour that is
    watched lowers it by its share of the budget. The first false alarm is free.
    """
    seen = np.isfinite(history.flow.excess)
    began = sum(np.diff(1 * history.under(outcome), prepend=0) > 0 for outcome in ("dismissed", "passed"))
    debt = np.cumsum(began - KNOWN_SHARE * budget / MONTH_H * seen)
    overspent = max(debt[-1] - min(debt.min(), 0) - 1, 0)
    raised = min(np.exp(LEARNING_RATE * overspent / np.sqrt(max(budget, 1))), MOST_RAISED)
    least = MONTHLY_STRENGTH * budget**-TAIL_POWER * _unsettled(history) ** UNSETTLED_POWER
    novice = NOVICE_STRENGTH * np.exp(-seen.sum() / NOVICE_H)
    return float(max(least * raised + novice, record[0])), float(max(least * raised**LASTED_POWER + novice, record[1]))


def record_thresholds(strength: Array, quiet: Mask, budget: float) -> list[float]:
    """The conformal quantiles, for the two thresholds. The first is the strength that the `quiet` hours have
    reached as often as the budget allows."""
    strength = np.where(quiet, strength, -np.inf)
    peaks = np.sort(strength[(strength == maximum_filter1d(strength, 2 * AGES + 1)) & quiet])[::-1]
    months = quiet.sum() / MONTH_H
    rank = max(round(budget * months), 1)
    return [float(peaks[place]) if place < len(peaks) else 0.0 for place in (rank - 1, int(WITH_MISSED * rank))]


def _unsettled(history: History) -> float:
    """How many times more than usual the districts' daily use has changed from week to week, as when a season turns."""
    days = min(len(history) // DAY_H, 26 * 7)
    flows = np.array(
        [signal.value[len(history) - days * DAY_H :] for signal in (history.flow, *history.peers.values())]
    )
    daily = flows.reshape(len(flows), days, DAY_H).mean(axis=2)
    daily = np.log(np.where(daily > 0, daily, np.nan))
    changes = np.abs(daily[:, 7:] - daily[:, :-7])
    typical = row_medians(changes.T)[np.isfinite(changes).sum(axis=0) >= FEWEST_DISTRICTS]
    if len(typical) < 3 * UNSETTLED_DAYS or not typical.any():
        return 1.0
    return float(np.clip(typical[-UNSETTLED_DAYS:].mean() / typical.mean(), 0.85, 2))
