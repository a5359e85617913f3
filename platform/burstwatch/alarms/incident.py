"""An alarm is one incident, however many hours and methods saw it.

Times are hours since 1970. `raised` and `ended` are when a job said so; `onset` and `stopped` are estimates.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

from burstwatch.causes import BURST, LEAKS, SEND
from burstwatch.detect.baseline import Baseline
from burstwatch.observed.places import Search
from burstwatch.series.clock import DAY_H
from burstwatch.words import counted

HELD_H = 24
MAJOR_SHARE = 0.5  # of the mean flow. A burst so large is soon shut off, and no less a burst for that
SAME_ALARM_H = DAY_H  # an alarm that a replay raises within this of a withdrawn one is that one


@dataclass(frozen=True, kw_only=True)
class FindingRow:
    """What is stored of a finding that opened, joined, changed or ended an alarm."""

    method: str
    minute: int  # since 1970
    kind: str
    text: str
    flow_lps: float | None = None
    probability: float | None = None
    district: str | None = None
    pipe: str | None = None


@dataclass(frozen=True)
class Crew:
    """The advice to search one place."""

    method: str
    hour: int
    search: Search
    origin: Mapping[str, object] | None = None  # the network, models and run behind it. None once it is stored


@dataclass
class RepairTest:
    """What is needed to follow a flow alarm, and to notice its repair."""

    baseline: Baseline
    since: int  # the leak's first whole hour
    booked: int | None = None  # Its loss is booked up to this hour. None if an older release has booked every hour.
    grown: int | None = None  # when it was last called a growing leak


@dataclass(eq=False, kw_only=True)
class Incident:
    raised: int
    onset: int
    flow_lps: float
    margin_lps: float
    probability: float | None = None
    district: str | None = None
    stopped: int | None = None
    ended: int | None = None
    run_id: int | None = None  # None until it is stored

    def end(self, now: int | None, stopped: int | None = None) -> None:
        """The first end stands."""
        self.ended, self.stopped = self.ended or now, self.stopped or stopped


@dataclass(eq=False, kw_only=True)
class TrackedLeak(Incident):
    """The tracker's account of an alarm."""

    number: int
    reviewed: int
    sudden: bool
    pipe: str
    x: float | None
    y: float | None
    growth_lps_a_day: float
    evidence: float
    measures: bool = True  # false if the model fits poorly, so that a flow alarm's own figures stand
    merged_into: int | None = None  # another leak's number
    days: Sequence[Mapping[str, Any]] | None = None  # its lost water; None if that stays as it is stored


@dataclass(eq=False, kw_only=True)
class Alarm(Incident):
    methods: list[str]  # The first raised it. The others are flow detectors that saw it too.
    reason: str
    id: int | None = None
    verdict: str | None = None
    judged: int | None = None
    withdrawn: bool = False  # by a replay, which may raise it again; or for good, if there is a retraction
    retraction: str | None = None  # why corrected readings no longer support it
    in_doubt: str | None = None  # the retraction that it gets, unless it is raised again
    earliest: int | None = None  # the onset may be as early as this, if it was seen only after a gap
    at_least: bool = False  # the meter stood at its full scale, or the pressure collapsed
    part_of: int | None = None  # the id of a neighbouring district's alarm for the same burst
    early_min: int = 0  # readings within the hour raised it so long before `raised`
    mean_lps: float | None = None  # the district's, without it
    falls_m: dict[str, list[float]] | None = None  # if pressures alone raised it: each logger's fall, and from what
    repair_test: RepairTest | None = None
    likely_cause: str = BURST
    advice: str = SEND
    advised: int | None = None  # when the advice became to send a crew, if that was after it was raised
    leak: TrackedLeak | None = None
    duplicate_of: int | None = None  # the number of the tracked leak that explains it. The views then hide it
    sightings: dict[str, FindingRow] = field(default_factory=dict)  # the first of `pressure` and of `transient`
    crews: list[Crew] = field(default_factory=list)
    unsaved: list[FindingRow] = field(default_factory=list)

    @property
    def raised_min(self) -> int:
        """In minutes since 1970."""
        return 60 * self.raised - self.early_min

    @property
    def measuring_leak(self) -> TrackedLeak | None:
        """Its tracked leak, unless the model fits too poorly there to measure it."""
        return self.leak if self.leak and self.leak.measures else None

    @property
    def measured(self) -> Incident:
        """The account whose onset, flow and end count."""
        return self.measuring_leak or self

    @property
    def stands_alone(self) -> bool:
        """Whether it is shown as an alarm of its own."""
        return not (self.withdrawn or self.part_of) and self.duplicate_of is None

    def is_running(self, hour: int) -> bool:
        """Whether it had neither ended nor been dismissed by then."""
        ends = self.measured.ended, self.judged if self.verdict == "dismissed" else None
        return all(hour < end for end in ends if end)

    def verdict_by(self, hour: int) -> str | None:
        """The operator's verdict, if it was given before this hour."""
        return self.verdict if self.judged is not None and self.judged < hour else None

    def outcome_by(self, hour: int) -> str:
        """The verdict, or without one whether the rise was no leak, or passed within a day as a customer's use does."""
        has_passed = not self.was_leak or (self.is_brief and not self.is_major)
        return self.verdict_by(hour) or ("passed" if has_passed else "held")

    @property
    def was_leak(self) -> bool:
        """False if it was closed as something else."""
        return not self.ended or self.likely_cause in LEAKS

    @property
    def is_brief(self) -> bool:
        return self.stopped is not None and self.stopped - self.raised < HELD_H

    @property
    def is_major(self) -> bool:
        is_spike = self.stopped is not None and self.stopped <= self.onset + 1
        return self.at_least or (self.flow_lps > MAJOR_SHARE * (self.mean_lps or inf) and not is_spike)

    def withdraw(self, now: int | None, retraction: str | None = None) -> None:
        self.end(now, now)
        self.withdrawn, self.retraction = True, self.retraction or retraction

    def overlaps(self, other: "Alarm") -> bool:
        return self.onset <= (other.stopped or inf) and other.onset <= (self.stopped or inf)


def in_words(hours: int) -> str:
    return counted(hours, "hour") if hours < 3 * DAY_H else f"{hours // DAY_H} days"
