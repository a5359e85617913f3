"""Whether the flow has risen again under an open alarm, by a burst of its own and not by the first one's growth."""

from collections.abc import Sequence

import numpy as np

from burstwatch.alarms.incident import Alarm
from burstwatch.alarms.repair import FLOW_H, LEAST_SHARE, repair_test_of
from burstwatch.detect.baseline import Excess, sharpest_rise
from burstwatch.detect.drift import days_rising
from burstwatch.detect.history import History
from burstwatch.series.clock import DAY_H, WEEK_H

SECOND_STEP_H = range(3, 31)  # how long ago a second burst may have begun
# By how many standard errors, and by what share of the recent leaks, the flow must have risen again: if a detector
# dates the step, if it does so while the last one is still settling or growing, and if we search for it.
DATED_STEP, DATED_EARLY_STEP, SEARCHED_STEP = (2.5, 0.25), (5.5, 0.45), (6.0, 0.3)
SETTLING_H = WEEK_H  # after a step, detectors go on calling it for this long, with any onset
FRESH_BASELINE_H = 2 * WEEK_H
RECENT_H = 4 * WEEK_H  # an older leak's changes through the day are part of the usual flow
GROWN = 1.4  # times the flow that raised it
STEADY_DAYS, DRIFT_DAYS, DRIFT_MARGINS = 7, 42, 3.0


def second_step(history: History, running: Sequence[Alarm], settled: int, onset: int, now: int) -> int | None:
    """Its onset. A detector has called one at `onset`, and the last alarm was raised or stopped at `settled`."""
    newest = running[-1]
    test = repair_test_of(newest)
    start = max(test.since, now - SECOND_STEP_H.stop - FLOW_H)
    excess = test.baseline.excess(history, start, now)
    if now - newest.onset > FRESH_BASELINE_H:  # the season has moved on, and by now the usual flow holds the leak
        flow = history.window(start, now).flow
        excess = Excess(flow.excess + flow.level, excess.sigma_lps)

    earliest = max(settled + SECOND_STEP_H.start, start + SECOND_STEP_H.start, now - SECOND_STEP_H.stop)
    has_grown = now - newest.onset < RECENT_H and newest.flow_lps > GROWN * test.least_lps / LEAST_SHARE
    settling = now - newest.onset <= SETTLING_H or has_grown
    sigmas, share = SEARCHED_STEP if onset < earliest else DATED_EARLY_STEP if settling else DATED_STEP
    change = sharpest_rise(excess, earliest - start, test.baseline.margin_lps, settling or onset < earliest)
    recent_lps = sum(one.flow_lps for one in running if now - one.onset < RECENT_H)
    if not change or change.rise_lps < share * recent_lps:
        return None
    clear = change.sigmas > sigmas and not test.stopping
    return start + change.place if clear and now - start - change.place in SECOND_STEP_H else None


def second_drift(history: History, newest: Alarm, settled: int, now: int) -> int | None:
    """The onset of a slow rise that began after the open alarms' flow had been steady for a week."""
    test = repair_test_of(newest)
    days = min((now - max(test.since, settled)) // DAY_H, DRIFT_DAYS)
    excess = test.baseline.excess(history, now - days * DAY_H, now)
    daily = np.array([excess[day * DAY_H : (day + 1) * DAY_H].mean() for day in range(days)])
    if np.isfinite(daily).sum() < STEADY_DAYS + 4:
        return None
    knee = days - 1 - days_rising(daily)
    steady, rising = (part[np.isfinite(part)] for part in (daily[: knee + 1], daily[knee + 1 :]))
    if len(steady) < STEADY_DAYS or len(rising) < 4:
        return None
    rise_lps, grown_lps = np.median(rising[-3:]) - np.median(steady), np.median(steady[-3:]) - np.median(steady[:3])
    is_new = rise_lps > DRIFT_MARGINS * max(test.baseline.margin_lps, grown_lps, steady.std())
    return now - (days - 1 - knee) * DAY_H if is_new else None
