"""A rise in flow that higher pressure explains, as after a valve is set anew."""

import numpy as np

from burstwatch.detect.history import History
from burstwatch.series.clock import DAY_H, WEEK_H
from burstwatch.series.lags import row_medians

LEAST_RISE = 0.05  # of the pressure. A valve that follows the flow gives a little more in a burst, too
LEAST_PRESSURE_M = 5.0
RECENT_H = 2 * DAY_H


def explained_lps(history: History, onset: int, now: int, night_lps: float) -> float:
    """The most that leakage can have grown since the onset: as if it were all the night flow, and in proportion."""
    if not history.pressures or onset - DAY_H < history.clock.start:
        return 0.0
    before, since = history.window(onset - WEEK_H, onset), history.window(max(onset, now - RECENT_H), now)
    rises = []
    for name in history.pressures:
        by_hour = np.full((DAY_H, WEEK_H // DAY_H + 2), np.nan)
        by_hour[before.clock.hour_of_day, before.clock.day - before.clock.day[0]] = before.pressures[name].value
        usual_m = row_medians(by_hour)[since.clock.hour_of_day]
        ratio = since.pressures[name].value / np.where(usual_m > LEAST_PRESSURE_M, usual_m, np.nan)
        rises += [np.nanmedian(ratio) - 1] if np.isfinite(ratio).any() else []
    return float(np.mean(rises)) * night_lps if rises and min(rises) > LEAST_RISE else 0.0
