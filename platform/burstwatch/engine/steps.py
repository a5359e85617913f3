"""The one clock: every method's steps are taken in time order, and their findings go to the reducer.

A method is a series of steps. It works out its next step only once its last has been taken, and sees the alarms as they
stand at the step's hour. Times are hours since 1970.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum

from burstwatch.alarms.decide import Reducer
from burstwatch.alarms.findings import Finding, Raised
from burstwatch.alarms.incident import Alarm


class Stage(IntEnum):
    """The order within one hour. A locator places what has been detected, and the tracker takes that as a hint."""

    DETECT = 0
    LOCATE = 1
    TRACK = 2


@dataclass(frozen=True)
class Step:
    hour: int
    findings: Iterable[Finding] = ()  # A generator, so that it runs only when the hour has come.
    save: Callable[[], None] | None = None  # stores the method's state, along with what was decided
    stage: Stage = Stage.DETECT
    may_skip_save: bool = False  # If it has changed no alarm, it can as well be taken again.


def advance(
    methods: Mapping[str, Iterator[Step]], reducer: Reducer, keep: Callable[[Step], None]
) -> dict[str, Exception]:
    """`keep` is called after each step. A method that fails stops no other, and is returned with its error."""
    waiting, failures = dict.fromkeys(methods, Step(0)), {}
    while waiting:
        name = min(waiting, key=lambda name: (waiting[name].hour, waiting[name].stage))
        try:
            reducer.decide_all(waiting[name].findings)
        except Exception as error:
            failures[name] = error
            del waiting[name]
            continue
        keep(waiting[name])
        try:
            waiting[name] = next(methods[name])
        except Exception as error:
            if not isinstance(error, StopIteration):
                failures[name] = error
            del waiting[name]
    return failures


def flow_steps(alarms: Sequence[Alarm]) -> Iterator[Step]:
    """Each district's alarm, at the hour that it was raised.

    No other method changes how a district's flow is judged, so the districts are scored beforehand, many at a time.
    All their alarms are gone through, since one method's readings may be hours behind another's.
    """
    flow_alarms = sorted((alarm for alarm in alarms if alarm.district), key=lambda alarm: (alarm.raised, alarm.id or 0))
    for alarm in flow_alarms:
        yield Step(alarm.raised, [Raised(method=alarm.methods[0], time=alarm.raised, alarm=alarm)])
