"""A district's balance at its meters' own step, for a burst that cannot wait for the end of the hour."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.compiled import compiled
from burstwatch.series.balance import signed_flows
from burstwatch.series.clock import MINUTE_US
from burstwatch.series.trace import Quality, Trace

FINEST_MIN = 5
STEPS_MIN = (5, 10, 15, 20, 30, 60)
SLOTS = 60 // FINEST_MIN
# Whether a leap is a spike is known only later, so an inflow's leap is kept. An outflow's would be a fault at best.
IS_INFLOW_KEPT = np.isin(range(len(Quality)), (Quality.GOOD, Quality.AFTER_GAP, Quality.SPIKE))  # by quality


@dataclass(frozen=True)
class FineBalance:
    start: int  # an hour
    sums: Array  # (hour, meter, the signed total of its readings and their count, five minutes)
    until_min: float = np.inf  # since 1970. A step that ends later is not complete

    @classmethod
    def of(cls, inflows: Sequence[Trace], outflows: Sequence[Trace], start: int, end: int) -> "FineBalance":
        kept = [
            (sign, trace[IS_INFLOW_KEPT[trace.quality]] if sign > 0 else trace.sound())
            for sign, trace in signed_flows(inflows, outflows)
        ]
        sums = np.empty((end - start, len(kept), 2, SLOTS))
        for meter, (sign, trace) in enumerate(kept):
            slot = trace.time_us // (FINEST_MIN * MINUTE_US) - SLOTS * start
            inside = (slot >= 0) & (slot < SLOTS * len(sums))
            for row, values in enumerate((sign * trace.value[inside], None)):
                sums[:, meter, row] = np.bincount(slot[inside], values, SLOTS * len(sums)).reshape(-1, SLOTS)
        return cls(start, sums)

    @classmethod
    def joined(cls, parts: Sequence["FineBalance"]) -> "FineBalance":
        """Of successive hours. A part with fewer meters is filled up with ones that read 0."""
        if len(parts) == 1:
            return parts[0]
        sums = np.zeros((sum(len(part.sums) for part in parts), max(part.sums.shape[1] for part in parts), 2, SLOTS))
        sums[:, :, 1] = 1
        for part in parts:
            sums[part.start - parts[0].start :][: len(part.sums), : part.sums.shape[1]] = part.sums
        return cls(parts[0].start, sums)

    def window(self, start: int, end: int) -> "FineBalance":
        start = max(start, self.start)
        return replace(self, start=start, sums=self.sums[start - self.start : max(end - self.start, 0)])

    def has_readings(self, hour: int) -> bool:
        """Whether every meter has been read in this hour, and a step of it may be complete."""
        counts = self.window(hour, hour + 1).sums[:, :, 1].sum(axis=-1)  # (hour, meter)
        return bool(counts.size and counts.all() and self.until_min >= 60 * hour + FINEST_MIN)

    def without(self, hours: Indices) -> "FineBalance":
        is_kept = ~np.isin(self.start + np.arange(len(self.sums)), hours)
        return replace(self, sums=self.sums * is_kept[:, None, None, None])

    def every(self, minutes: int) -> Array:
        """L/s as (hour, step); NaN where a meter has no reading."""
        complete_steps = (self.until_min - 60 * self.start) / minutes
        return _balances(self.sums, minutes // FINEST_MIN, float(complete_steps)).round(6)

    def step_min(self) -> int:
        """The shortest step at which nearly all of the hours that were read are known. 60 if none was."""
        read = np.isfinite(self.every(60)[:, 0])
        if not read.any():
            return 60
        return next(step for step in STEPS_MIN if np.isfinite(self.every(step)[read]).mean() > 0.8)


@compiled
def _balances(sums: Array, slots: int, complete_steps: float) -> Array:
    """(hour, step): the sum of the meters' means over each step of so many slots."""
    steps = SLOTS // slots
    lps = np.zeros((len(sums), steps))
    for hour in range(len(sums)):
        for step in range(steps):
            for meter in range(sums.shape[1]):
                total = count = 0.0
                for slot in range(step * slots, (step + 1) * slots):
                    total += sums[hour, meter, 0, slot]
                    count += sums[hour, meter, 1, slot]
                lps[hour, step] += total / count if count else np.nan
            if hour * steps + step + 1 > complete_steps:
                lps[hour, step] = np.nan
    return lps
