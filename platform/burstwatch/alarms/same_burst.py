"""The one rule for whether two methods, or two districts, have seen the same burst.

They have if the burst still ran, the two onsets agree within the larger of the two methods' errors, and the two places
can be one. A method tells its own bursts apart itself.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from burstwatch.alarms.findings import NewBurst
from burstwatch.alarms.incident import Alarm
from burstwatch.causes import GROWING
from burstwatch.methods import SITE_METHODS, TRACKER, onset_error_h


class Where(NamedTuple):
    district: str | None
    pipe: str | None


@dataclass(frozen=True)
class Boundaries:
    """What is known of the ways between a site's districts."""

    neighbours: Mapping[str, Collection[str]] = field(default_factory=dict)  # Water may pass to these unmetered.
    enclosed: Collection[str] = ()  # The model shows which pipes lie in each of these.

    def may_be_one(self, one: Where, other: Where) -> bool:
        if one.district and other.district:
            return one.district == other.district or other.district in self.neighbours.get(one.district, ())
        outside, inside = (other, one) if one.district else (one, other)
        return not (outside.pipe and inside.district in self.enclosed)


def same_burst(burst: NewBurst, alarms: Iterable[Alarm], boundaries: Boundaries) -> list[Alarm]:
    """Those of the alarms that may be this burst's. The one with the nearest onset comes first."""
    where = Where(burst.district, burst.pipe)
    found = [
        alarm
        for alarm in alarms
        if alarm.stands_alone and alarm.raised <= burst.time and alarm.is_running(burst.time)
        if not _is_told_apart(burst, alarm) and _onsets_agree(burst, alarm)
        if boundaries.may_be_one(where, _where(alarm))
    ]
    return sorted(found, key=lambda alarm: (abs(alarm.onset - burst.onset), alarm.raised, alarm.id or inf))


def is_raised_again(former: Alarm, new: Alarm) -> bool:
    """After going back. With other readings a district's flow may date its rise days differently."""
    if (former.leak and new.leak) or not former.overlaps(new):
        return False
    if former.district and new.district:
        return former.district == new.district
    return abs(former.onset - new.onset) <= _onset_error_h(former.methods[0], new)


def _onset_error_h(method: str, alarm: Alarm) -> int:
    return max(onset_error_h(method), onset_error_h(alarm.methods[0]))


def _is_told_apart(burst: NewBurst, alarm: Alarm) -> bool:
    """Whether the burst's method follows that alarm, and so has taken this burst for another."""
    if burst.method == TRACKER:
        return bool(alarm.leak)
    if burst.method in SITE_METHODS:
        return alarm.methods[0] == burst.method
    return alarm.methods[0] not in SITE_METHODS and alarm.district == burst.district


def _onsets_agree(burst: NewBurst, alarm: Alarm) -> bool:
    error_h = _onset_error_h(burst.method, alarm)
    later_h = alarm.onset - burst.onset
    if burst.leak and burst.cause == GROWING:  # It shows in a district's flow only when it has grown, and is no step.
        return bool(alarm.district) and later_h >= -error_h
    return abs(later_h) <= error_h


def _where(alarm: Alarm) -> Where:
    if alarm.district:
        return Where(alarm.district, None)
    placed = alarm.leak or alarm.sightings.get(alarm.methods[0])
    return Where(placed.district, placed.pipe) if placed else Where(None, None)
