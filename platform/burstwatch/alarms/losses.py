"""The water that a flow alarm loses in each hour. The view `alarm_losses` turns that into volumes."""

from math import isfinite

from burstwatch.alarms.incident import Alarm
from burstwatch.arrays import Mask
from burstwatch.detect.baseline import Excess

Losses = dict[Alarm, dict[int, tuple[float, float]]]  # by hour: the excess in L/s, and its sigma


def by_hour(
    alarm: Alarm, start: int, excess: Excess, is_dry: Mask, is_measured: bool
) -> dict[int, tuple[float, float]]:
    """The excess of these hours where that measures the leak, and else its own flow. None is lost with no supply."""
    booked, hours = {}, zip(excess.lps.tolist(), excess.sigma_lps.tolist(), is_dry.tolist(), strict=True)
    for hour, (lps, sigma_lps, has_no_supply) in enumerate(hours, start):
        if has_no_supply:
            continue
        if isfinite(lps):
            booked[hour] = (lps if is_measured else alarm.flow_lps), sigma_lps
        else:
            booked[hour] = alarm.flow_lps, max(sigma_lps, alarm.flow_lps)
    return booked
