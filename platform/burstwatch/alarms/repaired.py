"""A district's history without the bursts that are over.

Left in, a burst of some days becomes part of the usual flow, and hides the next one for weeks.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from burstwatch.alarms.incident import Alarm
from burstwatch.detect.history import History, Signal


def is_repaired(alarm: Alarm, by: int, judged_by: int) -> bool:
    """Whether it had ended `by` then, and was no legitimate use by what was known at its end or at `judged_by`."""
    if not alarm.repair_test or not alarm.ended or alarm.ended > by:
        return False
    return alarm.outcome_by(max(alarm.ended + 1, judged_by)) in ("held", "confirmed")


def without_bursts(history: History, repaired: Sequence[Alarm]) -> History:
    """Their hours count as unknown, and the usual flow is worked out with each one's baseline in their place."""
    clock, value, filled = history.clock, history.flow.value.copy(), history.flow.value.copy()
    inside = [alarm for alarm in repaired if (alarm.stopped or 0) > clock.start]
    for alarm in reversed(inside):  # the oldest last, since a newer one's baseline may hold its flow
        assert alarm.repair_test and alarm.stopped
        hours = slice(max(alarm.onset - clock.start, 0), alarm.stopped - clock.start)
        value[hours], filled[hours] = np.nan, np.array(alarm.repair_test.baseline.flow_lps)[clock.hour_of_week[hours]]
    return replace(history, flow=replace(Signal.of(filled, clock), value=value)) if inside else history
