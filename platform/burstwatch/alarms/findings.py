"""What a method can say. It changes no alarm itself: `decide` does that. Times are hours since 1970."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from burstwatch.alarms.incident import Alarm, RepairTest, TrackedLeak
from burstwatch.causes import BURST
from burstwatch.observed.places import Search


@dataclass(kw_only=True)
class Finding:
    method: str
    time: int  # the end of the hour whose readings show it


@dataclass(kw_only=True)
class NewBurst(Finding):
    """A burst has begun."""

    onset: int
    flow_lps: float  # 0 if the method cannot measure it
    margin_lps: float
    reason: str
    probability: float | None = None  # that it is a leak
    cause: str = BURST
    district: str | None = None  # None if it is not known, or if the pipe lies in none
    pipe: str | None = None
    earliest: int | None = None  # Its onset may be as early as this, in a gap of the readings.
    early_min: int = 0  # Readings within the hour showed it so long before `time`.
    at_least: bool = False
    mean_lps: float | None = None  # the district's flow without it
    may_raise: bool = True  # If not, it can only join an alarm.
    # What its method needs to follow it. The alarm keeps that.
    repair_test: RepairTest | None = None
    falls_m: dict[str, list[float]] | None = None
    leak: TrackedLeak | None = None
    alarm: Alarm | None = None  # A method gives it if it knows the burst again. Otherwise `decide` fills it in.


@dataclass(kw_only=True)
class Update(Finding):
    """News of a burst that has an alarm."""

    alarm: Alarm


@dataclass(kw_only=True)
class Raised(Update):
    """A district's flow has raised it at this time. Other districts and methods may have seen the same burst."""


@dataclass(kw_only=True)
class Seen(Update):
    """A further flow detector calls it."""


@dataclass(kw_only=True)
class Size(Update):
    flow_lps: float
    margin_lps: float
    is_measured: bool = False  # Its flow is no longer only a lower bound.


@dataclass(kw_only=True)
class Bound(Update):
    """The meters do not show all of its flow."""

    why: str


@dataclass(kw_only=True)
class LikelyCause(Update):
    cause: str
    probability: float | None  # that it is or was a leak
    running_probability: float = 0.0  # that it is a leak, and still runs


@dataclass(kw_only=True)
class End(Update):
    stopped: int | None = None  # None if it can no longer be followed, and so may still run
    why: str | None = None  # a sentence for the alarm's reason


@dataclass(kw_only=True)
class Tracked(Update):
    """The tracker's latest account of it."""

    leak: TrackedLeak


@dataclass(kw_only=True)
class Duplicate(Update):
    """This rise in a district's flow is the growth of a leak that is tracked already."""

    number: int  # of that leak


@dataclass(kw_only=True)
class Place(Update):
    """Where a crew would best search for it."""

    search: Search
    origin: Mapping[str, object] = field(default_factory=dict)  # the network, models and run behind it
    is_followed: bool = False  # The method will place it again until it is repaired.
    is_last: bool = False  # No better place will come.


def lapses(alarms: Iterable[Alarm], change: int) -> list[End]:
    """No method can follow an open alarm past a new baseline."""
    why = "It was ended by a new baseline, so it may still be running."
    return [
        End(method=alarm.methods[0], time=change + 1, alarm=alarm, stopped=change, why=why)
        for alarm in alarms
        if not alarm.ended and alarm.raised <= change
    ]
