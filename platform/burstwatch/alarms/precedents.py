"""A rise that is like one that came to nothing waits until it has outlasted that one, or outgrown it."""

from collections.abc import Sequence

import numpy as np

from burstwatch.alarms.incident import Alarm
from burstwatch.arrays import Indices
from burstwatch.series.clock import DAY_H, WEEK_H

LIKE_H, LIKE_SIZE = 2, 1.6  # how far the time of day may differ, and by what factor the flow
SAME_H, SAME_SIZE = 1, 1.35
DISMISSED_H, UNJUDGED_H = 56 * WEEK_H, 8 * WEEK_H  # how long each is remembered; a summer's use returns next summer
LONGEST_DRAW_H = 12  # of an alarm with no verdict
LONGEST_WAIT_H = 26  # the step test lets go of an onset soon after


def but_for_works(alarms: Sequence[Alarm], planned: Indices) -> Sequence[Alarm]:
    """Those that say something of the district's habits: not those that began with planned works."""
    if not len(planned):
        return alarms
    onsets = np.array([alarm.onset for alarm in alarms], np.int64)
    is_apart = np.searchsorted(planned, onsets) == np.searchsorted(planned, onsets + LIKE_H, "right")
    return [alarm for alarm, apart in zip(alarms, is_apart, strict=True) if apart or alarm.verdict == "confirmed"]


def hours_to_wait(alarms: Sequence[Alarm], onset: int, flow_lps: float, now: int) -> int:
    """From the onset. None at all if a rise like this one has been confirmed."""
    like = [alarm for alarm in alarms if alarm.stopped and _is_like(alarm, onset, flow_lps)]
    if any(alarm.verdict_by(now) == "confirmed" for alarm in like):
        return 0
    dismissed = [alarm for alarm in like if alarm.verdict_by(now) and onset - alarm.onset < DISMISSED_H]
    brief = [alarm for alarm in like if _length_h(alarm) <= LONGEST_DRAW_H and onset - alarm.onset < UNJUDGED_H]
    passed = [alarm for alarm in brief if alarm.outcome_by(now) == "passed"]
    # One that looked like a burst may have been one, so it must be very like, and keep to a timetable.
    same = [alarm for alarm in brief if _is_same(alarm, onset, flow_lps)]
    timetabled = [alarm for alarm in same if len(same) > 1 or _is_timetabled(alarm, onset)]
    return min(max((_length_h(alarm) + LIKE_H for alarm in dismissed + passed + timetabled), default=0), LONGEST_WAIT_H)


def _is_like(alarm: Alarm, onset: int, flow_lps: float) -> bool:
    is_as_large = alarm.flow_lps / LIKE_SIZE**2 < flow_lps < alarm.flow_lps * LIKE_SIZE
    return is_as_large and _apart_h(alarm.onset, onset, DAY_H) <= LIKE_H


def _is_same(alarm: Alarm, onset: int, flow_lps: float) -> bool:
    """It may seem smaller, since the usual flow takes in part of a draw that comes again."""
    return flow_lps < alarm.flow_lps * SAME_SIZE and _apart_h(alarm.onset, onset, DAY_H) <= SAME_H


def _is_timetabled(alarm: Alarm, onset: int) -> bool:
    return onset - alarm.onset < 2 * WEEK_H or _apart_h(alarm.onset, onset, WEEK_H) <= LIKE_H


def _apart_h(one: int, other: int, period_h: int) -> int:
    return min((one - other) % period_h, (other - one) % period_h)


def _length_h(alarm: Alarm) -> int:
    return (alarm.stopped or alarm.raised) - alarm.onset
