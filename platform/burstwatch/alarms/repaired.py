"""A district's history without the bursts that are over.

Left in, a burst of some days becomes part of the usual flow, and hides the next one for weeks.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from burstwatch.alarms.incident import Alarm
from burstwatch.alarms.repair import repair_test_of
from burstwatch.detect.history import History, Signal
from burstwatch.series.clock import Clock
from burstwatch.series.usual import MEMORY_H


def is_repaired(alarm: Alarm, by: int, judged_by: int) -> bool:
    """Whether it had ended `by` then, and was no legitimate use by what was known at its end or at `judged_by`."""
    if not alarm.repair_test or not alarm.ended or alarm.ended > by:
        return False
    verdict = alarm.verdict_by(max(alarm.ended + 1, judged_by))
    return verdict == "confirmed" if verdict else alarm.is_major or not alarm.is_brief


class WithoutBursts:
    """Their hours count as unknown, and the usual flow is worked out with each one's baseline in their place."""

    def __init__(self, history: History) -> None:
        self.measured, self._history, self._repaired = history, history, list[Alarm]()

    def history(self, repaired: Sequence[Alarm]) -> History:
        """Only the hours that these bear on otherwise than the last ones did are worked out again."""
        clock = self.measured.clock
        inside = [alarm for alarm in repaired if (alarm.stopped or 0) > clock.start]
        if changed := [_hours(alarm, clock) for alarm in {*inside} ^ {*self._repaired}]:
            value, filled = self.measured.flow.value.copy(), self.measured.flow.value.copy()
            for alarm in reversed(inside):  # the oldest last, since a newer one's baseline may hold its flow
                hours, week = _hours(alarm, clock), np.array(repair_test_of(alarm).baseline.flow_lps)
                value[hours], filled[hours] = np.nan, week[clock.hour_of_week[hours]]
            start = min(hours.start for hours in changed)
            first, end = max(start - MEMORY_H, 0), min(max(hours.stop for hours in changed) + MEMORY_H, len(clock))
            window = clock.window(clock.start + first, clock.start + end)
            again = Signal.of(filled[first:end], window, planned=self.measured.planned)[start - first :]
            flow = Signal(value, self._history.flow.usual.copy(), self._history.flow.level.copy())
            flow.usual[start:end], flow.level[start:end] = again.usual, again.level
            self._history, self._repaired = replace(self.measured, flow=flow), inside
        return self._history


def _hours(alarm: Alarm, clock: Clock) -> slice:
    return slice(max(alarm.onset - clock.start, 0), (alarm.stopped or clock.end) - clock.start)
