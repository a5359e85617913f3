"""The water that alarms lose: by the hour where a district's flow shows it, and by the day for a tracked leak.

The view `alarm_losses` turns both into volumes, and takes the tracker's where there are both.
"""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from burstwatch.alarms.incident import Alarm
from burstwatch.arrays import Array
from burstwatch.detect.baseline import Excess
from burstwatch.series.clock import EPOCH, Clock
from burstwatch.track.leak import Leak

MARGIN_SIGMAS, MARGIN_SHARE = 1.645, 0.05  # the range of a tracked flow: its fit's own, and a share for the rest

Losses = dict[Alarm, dict[int, tuple[float, float]]]  # by hour: the excess in L/s, and its sigma


def charge(losses: Losses, alarms: Sequence[Alarm], start: int, excess: Excess) -> None:
    """Charge the newest open alarm with the excess of these hours, and the older ones with their own flow."""
    hours = list(zip(excess.lps.tolist(), excess.sigma_lps.tolist(), strict=True))
    for alarm in alarms:
        for hour, (lps, sigma) in enumerate(hours, start):
            seen = alarm is alarms[-1] and not np.isnan(lps)
            losses[alarm][hour] = (lps, sigma) if seen else (alarm.flow_lps, max(alarm.flow_lps, sigma))


def by_day(leak: Leak, now: int, timezone: str) -> list[dict[str, Any]]:
    clock = Clock.between(leak.course.onset, leak.course.stopped or now, timezone)
    middles = np.arange(clock.start + 0.5, clock.end, dtype=np.float64)
    days, day, hours = np.unique(clock.day, return_inverse=True, return_counts=True)
    by_hour = np.maximum(leak.flow_at(middles), 0), margin_lps(leak, middles)
    means = ((np.bincount(day, lps) / hours).round(2).tolist() for lps in by_hour)
    return [
        {"day": (EPOCH + timedelta(days=day)).date(), "hours": count, "flow_lps": flow, "margin_lps": margin}
        for day, count, flow, margin in zip(days.tolist(), hours.tolist(), *means, strict=True)
    ]


def margin_lps(leak: Leak, time: Array) -> Array:
    return np.hypot(MARGIN_SIGMAS * np.interp(time, leak.knots, leak.margins), MARGIN_SHARE * leak.flow_at(time))
