"""A district whose meter is on a pump that fills a tank between two switches.

One hour's flow then says only whether the pump ran. But the tank holds little, so over a few of the pump's cycles the
meter passes what the district draws. The default detector watches that mean.
"""

from dataclasses import replace

import numpy as np

from burstwatch.arrays import Array
from burstwatch.detect.history import History, Signal
from burstwatch.series.clock import DAY_H, WEEK_H
from burstwatch.series.lags import delayed, trailing_max, trailing_means

JUDGED_H = 3 * WEEK_H  # of the past tell whether the flow cycles.
ROUGH_SHARE = 0.2  # of the mean flow. Hours that differ by less from those of the day before need no averaging.
CANCELLING = 0.7  # A day's sum of such differences is under this share of what independent ones would add up to.
SPAN_H = 6  # The flow is averaged twice over so many hours, which leaves little of a cycle of any length.
SPREAD_H = 2 * SPAN_H - 1  # So many hours go into each mean.


def averaged_if_cycling(history: History, now: int) -> History:
    """The history as it is, unless the hours before `now` show the cycles of a pump."""
    if not _is_cycling(history.window(now - JUDGED_H, now).flow.value):
        return history
    flow_lps = _averaged(_averaged(history.flow.value))
    # A pump always runs at its full rate. That caps the mean only if it never stops.
    never_stops = trailing_max((~history.full_scale).astype(float), SPREAD_H) == 0
    return replace(
        history,
        flow=Signal.of(flow_lps, history.clock, planned=history.planned),
        flags={**history.flags, "full_scale": never_stops},
        within_hour={},
        fine=None,
    )


def _is_cycling(flow_lps: Array) -> bool:
    """A variance-ratio test. What the tank takes in one hour it gives back soon after, while changes in use last."""
    changes_lps = flow_lps - delayed(flow_lps, DAY_H)
    sizes_lps = np.abs(changes_lps[np.isfinite(changes_lps)])
    if len(sizes_lps) < DAY_H:
        return False
    rough_lps = ROUGH_SHARE * np.abs(flow_lps[np.isfinite(flow_lps)]).mean()
    if sizes_lps.mean() <= rough_lps:  # as in most districts
        return False
    day_sums_lps = np.convolve(changes_lps, np.ones(DAY_H), "valid")
    if np.isfinite(day_sums_lps).sum() < DAY_H:
        return False
    hourly_lps = np.minimum(sizes_lps, np.quantile(sizes_lps, 0.9)).mean()  # without the wild readings
    daily_lps = np.nanmedian(np.abs(day_sums_lps))
    return bool(hourly_lps > rough_lps and daily_lps < CANCELLING * np.sqrt(DAY_H) * hourly_lps)


def _averaged(flow_lps: Array) -> Array:
    """The mean of the known ones of the last hours. An unknown hour stays so."""
    return np.where(np.isnan(flow_lps), np.nan, trailing_means(flow_lps, SPAN_H))
