"""Taking flow alarms back to an earlier hour, and matching those that are raised again to the ones that people know.

A checkpoint is an open alarm's state at the end of an hour. With it, a leak that has run for months need not be scored
again from its start. Times are hours since 1970.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from burstwatch.alarms.incident import Alarm
from burstwatch.alarms.same_burst import is_raised_again
from burstwatch.detect.pressure import FEWEST_H
from burstwatch.methods import PRESSURE, TRACKER
from burstwatch.series.clock import DAY_H, WEEK_H

SETTLED_H = 2 * DAY_H  # A younger alarm has no checkpoint, since it is soon scored again from its start.
# These keys are in users' databases, so they never change.
ALARM_KEYS = (
    *("flow_lps", "margin_lps", "probability", "stopped", "ended"),
    *("reason", "at_least", "likely_cause", "advice", "advised"),
)
TEST_KEYS = ("since", "booked", "grown")
LEARNING_H = {PRESSURE: FEWEST_H + DAY_H, TRACKER: WEEK_H}  # after a new baseline, before each can raise an alarm
UNJUDGED = " A new baseline keeps it from being followed, so it may still be running."

Checkpoint = Mapping[str, Any]
CheckpointHours = Mapping[int | None, Sequence[int]]  # by alarm id


def take_checkpoints(alarms: Sequence[Alarm], hour: int) -> dict[Alarm, Checkpoint]:
    """The checkpoints of those that were open up to this hour."""
    return {
        alarm: {key: getattr(alarm, key) for key in ALARM_KEYS}
        | {key: getattr(alarm.repair_test, key) for key in TEST_KEYS}
        | {"methods": list(alarm.methods)}
        for alarm in open_at(alarms, hour)
        if hour - alarm.raised >= SETTLED_H
    }


def restore(alarm: Alarm, checkpoint: Checkpoint) -> None:
    for key in ALARM_KEYS:
        setattr(alarm, key, checkpoint[key])
    for key in TEST_KEYS:
        setattr(alarm.repair_test, key, checkpoint[key])
    alarm.methods = [method for method in alarm.methods if method in checkpoint["methods"]]


def open_at(alarms: Sequence[Alarm], hour: int) -> list[Alarm]:
    """Those that had been raised by this hour, and had not ended before it."""
    standing = (alarm for alarm in alarms if not alarm.withdrawn)
    return [alarm for alarm in standing if alarm.raised <= hour and (alarm.ended is None or alarm.ended >= hour)]


def restorable_hour(alarms: Sequence[Alarm], hour: int, saved: CheckpointHours) -> int:
    """The latest hour, up to this one, at which each open alarm has a checkpoint."""
    while running := open_at(alarms, hour):
        latest = [max((at for at in saved.get(one.id, ()) if at <= hour), default=one.raised - 1) for one in running]
        # A later alarm has booked the open ones' losses again from its own onset on.
        onsets = [alarm.onset for alarm in alarms if alarm.raised > hour and not alarm.withdrawn]
        if (earliest := min(latest + onsets)) == hour:
            break
        hour = earliest
    return hour


def withdraw_after(alarms: Sequence[Alarm], hour: int, now: int | None) -> None:
    """Each waits to be raised again under its id."""
    for alarm in alarms:
        if alarm.raised > hour:
            alarm.withdraw(now)


def first_sighted(alarms: Sequence[Alarm]) -> list[int]:
    """The hours in which pressures or waves first showed these alarms' bursts."""
    return [(row.minute - 1) // 60 for alarm in alarms for row in alarm.sightings.values()]


def forget_tracked(alarms: Sequence[Alarm], hour: int) -> None:
    """Undo what the tracker found after this hour. Its own alarms wait to be raised again under their ids."""
    kept = {alarm.leak.number for alarm in alarms if alarm.leak and alarm.leak.raised <= hour}
    for alarm in alarms:
        if alarm.leak and alarm.leak.number not in kept:
            alarm.leak = None
        if alarm.raised >= hour or alarm.duplicate_of not in kept:
            alarm.duplicate_of = None
        if alarm.methods[0] == TRACKER and alarm.stands_alone and not alarm.leak:
            alarm.withdraw(alarm.raised)


def successors(former: Sequence[Alarm], new: Sequence[Alarm]) -> dict[Alarm, Alarm]:
    """For those of the former alarms that have one: the new alarm of the same burst."""
    found: dict[Alarm, Alarm] = {}
    for old in former:
        same = [one for one in new if is_raised_again(old, one) and one not in found.values()]
        if same:
            found[old] = min(same, key=lambda alarm: abs(alarm.raised - old.raised))
    return found


def keep_unjudged(alarms: Sequence[Alarm], changes: Sequence[int], now: int) -> None:
    """Let the alarms in doubt stand that pressures raised while a new baseline, declared since, is being learned.

    No method can judge those days again, so they are not withdrawn. One that began with the change is explained by it.
    """
    for alarm in alarms:
        learning_h = LEARNING_H.get(alarm.methods[0], 0)
        is_unjudged = any(change + DAY_H <= alarm.onset and alarm.raised <= change + learning_h for change in changes)
        if alarm.withdrawn and alarm.in_doubt and alarm.raised <= now and is_unjudged:
            alarm.withdrawn = False
            alarm.reason = alarm.reason.removesuffix(UNJUDGED) + UNJUDGED
