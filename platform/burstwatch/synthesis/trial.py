"""A ladder of bursts for each district, and how small a one a detector catches on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.series.clock import DAY_H, MONTH_H
from burstwatch.synthesis.scenario import ModelError, PlacedBurst, Scenario

SIZES = (0.02, 0.04, 0.08, 0.16, 0.32, 0.64)  # of the district's mean inflow
REPEATS = 3
QUIET_DAYS = 42  # for the detectors to learn from
SLOT_DAYS = 5  # one burst a district in each, so that the days between stay usual
BURST_H = DAY_H
AFTERMATH_H = DAY_H  # a call so soon after a burst is not false


@dataclass(frozen=True)
class Outcome:
    bursts: int
    caught: int
    smallest_lps: float | None
    median_delay_h: float | None
    false_per_month: float
    flows_lps: list[float]  # of each burst
    found: list[bool]

    def merit(self, false_alarms_per_month: float) -> float:
        """The share caught, less a burst's worth for each false alarm a month over the budget. Speed breaks a tie."""
        over = max(self.false_per_month - false_alarms_per_month, 0)
        return (self.caught - over - (self.median_delay_h or 0) / (2 * BURST_H)) / self.bursts


def ladder(means_lps: Mapping[str, float], until: date, seed: int) -> Scenario:
    """A scenario that ends at `until`. The districts take turns, so that few burst on the same day."""
    rng, bursts = np.random.default_rng(seed), []
    for turn, (district, mean_lps) in enumerate(means_lps.items()):
        for slot, size in enumerate(rng.permutation(np.repeat(SIZES, REPEATS))):
            day = QUIET_DAYS + 1 + slot * SLOT_DAYS + turn % SLOT_DAYS + rng.integers(DAY_H) / DAY_H
            bursts.append(PlacedBurst(start=day, flow_lps=size * mean_lps, district=district, hours=BURST_H))
    days = QUIET_DAYS + len(SIZES) * REPEATS * SLOT_DAYS + 3
    start = datetime.combine(until - timedelta(days), time())
    return Scenario(start=start, days=days, seed=seed, bursts=tuple(bursts), model_error=ModelError())


def judge(calling: Mask, onsets: Indices, flows_lps: Array) -> Outcome:
    """`calling` is whether a detector called a burst in each hour, and `onsets` count the same hours.

    A call that was already standing at the onset catches nothing. The bursts are taken in classes of `REPEATS`
    by their true flow, and a class is caught if most of it is.
    """
    begins = calling & ~np.append(False, calling[:-1])
    windows = np.array([begins[onset : onset + BURST_H] for onset in onsets])
    caught, explained = windows.sum(axis=1) > 0, np.zeros(len(calling), bool)
    for onset in onsets:
        explained[onset : onset + BURST_H + AFTERMATH_H] = True
    smallest_lps, largest_first = None, np.argsort(-flows_lps)
    for alike in np.split(largest_first, range(REPEATS, len(onsets), REPEATS)):
        if caught[alike].mean() <= 0.5:
            break
        smallest_lps = float(np.median(flows_lps[alike]))
    delay_h = float(np.median(windows[caught].argmax(axis=1) + 1)) if caught.any() else None
    false_days = len(np.unique(np.flatnonzero(begins & ~explained) // DAY_H))
    false_per_month = false_days * MONTH_H / (~explained).sum()
    return Outcome(
        len(onsets), int(caught.sum()), smallest_lps, delay_h, false_per_month, flows_lps.tolist(), caught.tolist()
    )
