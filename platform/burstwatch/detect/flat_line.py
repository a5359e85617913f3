"""The flat line that utilities set: the mean daily high of the past year, plus a margin (Laucelli et al.)."""

import numpy as np

from burstwatch.arrays import Mask
from burstwatch.detect.history import History
from burstwatch.detect.protocol import Fit, Scores, judge

CONFIDENCE_FACTOR = 0.15
MIN_DAYS = 7
MIN_DAY_HOURS = 18
ALARM_HOURS = 2


class FlatLine:
    name = "flat_line"

    def fit(self, history: History, leaky: Mask, previous: Fit | None) -> Fit | None:
        clean = np.isfinite(history.flow.value) & ~leaky
        flow = history.flow.value[clean]
        _, first, hours = np.unique(history.clock.day[clean], return_index=True, return_counts=True)
        highs = np.maximum.reduceat(flow, first)[hours >= MIN_DAY_HOURS]
        if len(highs) < MIN_DAYS:
            return None
        line = float(highs.mean() + CONFIDENCE_FACTOR * abs(highs.mean()))
        parameters = {"mean_lps": float(flow.mean()), "high_lps": float(highs.mean()), "line_lps": line}
        return Fit(parameters, f"alarm above {line:.4g} L/s")

    def score(self, fit: Fit, history: History) -> Scores:
        mean, high, line = (np.full(len(history), fit.parameters[key]) for key in ("mean_lps", "high_lps", "line_lps"))
        return judge(history.flow.value, mean, high, high, line, ALARM_HOURS)
