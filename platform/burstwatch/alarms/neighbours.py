"""One burst that shows in the flows of two districts, since water passes between them unmetered."""

from collections.abc import Collection, Sequence

from burstwatch.alarms.incident import Alarm
from burstwatch.series.clock import DAY_H

SAME_ONSET_H = 2
SAME_END_H = DAY_H  # alarms that are raised or end further apart are two bursts after all


def link(alarms: Sequence[Alarm], neighbours: Collection[tuple[str, str]], now: int) -> None:
    """Make an alarm part of an earlier one of a neighbouring district that began and ends with it."""
    wholes: list[Alarm] = []
    for alarm in alarms:  # in the order raised
        wholes = [whole for whole in wholes if alarm.raised - whole.raised <= SAME_END_H]
        same = (
            whole.id for whole in wholes if (whole.district, alarm.district) in neighbours and _agree(whole, alarm, now)
        )
        alarm.part_of = None if alarm.withdrawn or alarm.leak else next(same, None)
        if not (alarm.withdrawn or alarm.part_of) and alarm.duplicate_of is None:
            wholes.append(alarm)


def _agree(one: Alarm, other: Alarm, now: int) -> bool:
    ends_apart = abs((one.ended or now) - (other.ended or now))
    return abs(one.onset - other.onset) <= SAME_ONSET_H and ends_apart <= SAME_END_H and one.verdict == other.verdict
