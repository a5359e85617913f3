"""The reducer: findings in, alarms out. Only it opens, joins and ends an alarm, and only it sends a crew.

It takes the findings in time order. Times are hours since 1970.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from burstwatch.alarms import findings
from burstwatch.alarms.advice import SENDS_AT, advice_without_crew
from burstwatch.alarms.crews import is_covered, is_worth_a_crew, searched_pipes
from burstwatch.alarms.findings import Finding, NewBurst, Place
from burstwatch.alarms.incident import SAME_ALARM_H, Alarm, Crew, FindingRow, TrackedLeak
from burstwatch.alarms.same_burst import Boundaries, same_burst
from burstwatch.causes import IGNORE, LEAKS, SEND, WAIT
from burstwatch.hydraulics.network import Network
from burstwatch.methods import SITE_METHODS, onset_error_h
from burstwatch.series.clock import DAY_H
from burstwatch.site.file import DEFAULTS, Settings

SAME_END_H = DAY_H  # Two districts' alarms that are raised or end further apart are two bursts after all.
FROM_BURST = (
    *("onset", "flow_lps", "margin_lps", "probability", "reason", "earliest", "early_min", "at_least", "mean_lps"),
    *("repair_test", "falls_m"),
)
# An alarm that is raised again keeps what people and the other methods have added to it.
FROM_FORMER = ("id", "verdict", "judged", "leak", "duplicate_of", "sightings", "crews")


@dataclass
class Changes:
    """What has been decided since the alarms were last stored."""

    alarms: dict[Alarm, None] = field(default_factory=dict)  # an ordered set
    absorbed: list[tuple[Alarm, Alarm]] = field(default_factory=list)  # an alarm, and the flow's that it has become
    raised: int = 0


@dataclass
class Reducer:
    """Over one district's alarms while its flow is scored, and then over the whole site's."""

    alarms: list[Alarm]  # It adds the new ones. They may include withdrawn ones.
    withdrawn: list[Alarm] = field(default_factory=list)  # They wait to be raised again under their ids.
    boundaries: Boundaries = field(default_factory=Boundaries)
    settings: Settings = DEFAULTS
    network: Callable[[], Network] | None = None  # It is loaded only if crews' places must be compared.
    scored_until: int = 0  # the districts' flows

    def __post_init__(self) -> None:
        self.changes = Changes()
        self.by_district: defaultdict[str | None, list[Alarm]] = defaultdict(list)
        for alarm in self.alarms:
            self.by_district[alarm.district].append(alarm)

    @property
    def unplaced(self) -> list[Alarm]:
        """The alarms of the methods that watch the whole site."""
        return self.by_district[None]

    def take_changes(self) -> Changes:
        changes, self.changes = self.changes, Changes()
        return changes

    def decide(self, finding: Finding) -> None:
        if isinstance(finding, NewBurst):
            self._open_or_join(finding)
        elif isinstance(finding, findings.Raised):
            self._link_neighbours(finding.alarm)
            self._absorb(finding.alarm)
        elif isinstance(finding, Place):
            self._send_crew(finding)
        elif isinstance(finding, findings.Update):
            _update(finding)
            self.changes.alarms[finding.alarm] = None

    def decide_all(self, found: Iterable[Finding]) -> None:
        """Each is decided before the next is asked for, so a method sees what came of its last."""
        for finding in found:
            self.decide(finding)

    def end_dismissed(self, alarms: Iterable[Alarm], now: int) -> None:
        """A flow alarm is followed no further from the hour of its dismissal."""
        for alarm in alarms:
            if alarm.verdict_by(now) == "dismissed":
                _end(alarm, now - 1, now - 1)

    def _open_or_join(self, burst: NewBurst) -> None:
        if not burst.alarm and burst.method in SITE_METHODS:
            burst.alarm = next(iter(same_burst(burst, self.alarms, self.boundaries)), None)
        if not burst.alarm and burst.may_raise:
            burst.alarm = self._open(burst)
        if not (alarm := burst.alarm) or burst.method in alarm.sightings:
            return
        row = _note(alarm, burst, "burst", burst.reason, burst.flow_lps or None, burst.probability)
        if burst.leak:
            _track(alarm, burst.leak)
        elif burst.method in SITE_METHODS:
            alarm.sightings[burst.method] = row
        self.changes.alarms[alarm] = None

    def _open(self, burst: NewBurst) -> Alarm:
        kept: dict[str, Any] = {name: getattr(burst, name) for name in FROM_BURST}
        former = self._former(burst)
        if former:
            kept |= {name: getattr(former, name) for name in FROM_FORMER}
            for alarms in (self.withdrawn, self.alarms, self.unplaced):
                alarms[:] = [alarm for alarm in alarms if alarm is not former]
        alarm = Alarm(raised=burst.time, methods=[burst.method], **kept)
        if burst.method not in SITE_METHODS:  # A flow may rise for other causes, so a lesser rise waits for its review.
            alarm.likely_cause = burst.cause
            alarm.advice = SEND if alarm.is_major or not burst.flow_lps else WAIT
        self.alarms.append(alarm)
        self.unplaced.append(alarm)
        self.changes.raised += not (former and former.in_doubt)
        return alarm

    def _former(self, burst: NewBurst) -> Alarm | None:
        """The withdrawn alarm of about this time, whose id and verdict the new one takes.

        One that was withdrawn for good comes back only if it has a verdict. People were told to forget any other.
        """
        within_h = raised_again_within_h(burst.method)
        near = [
            former
            for former in self.withdrawn
            if (former.verdict or not former.retraction) and abs(former.raised - burst.time) <= within_h
            if former.methods[0] == burst.method or not {former.methods[0], burst.method} & {*SITE_METHODS}
        ]
        return min(
            near, key=lambda one: (abs(one.raised - burst.time), abs(one.flow_lps - burst.flow_lps)), default=None
        )

    def _link_neighbours(self, alarm: Alarm) -> None:
        """Make it part of a neighbouring district's earlier alarm of the same burst, for as long as the two agree."""
        neighbours = self.boundaries.neighbours.get(alarm.district or "", ())
        earlier = [
            other
            for other in chain.from_iterable(self.by_district[name] for name in neighbours)
            if (other.raised, other.id or 0) < (alarm.raised, alarm.id or 0) and self._go_together(alarm, other)
        ]
        wholes = [] if alarm.leak or alarm.withdrawn else same_burst(_as_burst(alarm), earlier, self.boundaries)
        part_of = wholes[0].id if wholes else None
        if part_of != alarm.part_of:
            alarm.part_of = part_of
            self.changes.alarms[alarm] = None

    def _go_together(self, alarm: Alarm, other: Alarm) -> bool:
        ends_apart_h = abs((alarm.ended or self.scored_until) - (other.ended or self.scored_until))
        return max(alarm.raised - other.raised, ends_apart_h) <= SAME_END_H and alarm.verdict == other.verdict

    def _absorb(self, flow: Alarm) -> None:
        """The alarms that pressures or waves have raised for its burst go on as this one, which can see its repair."""
        if flow.leak or not flow.stands_alone:
            return
        untracked = [alarm for alarm in self.unplaced if not alarm.leak and alarm.methods[0] not in flow.sightings]
        for earlier in same_burst(_as_burst(flow), untracked, self.boundaries):
            if earlier.methods[0] in flow.sightings:  # That method has seen two bursts, and the flow is the first's.
                continue
            flow.sightings = flow.sightings | earlier.sightings
            flow.crews = flow.crews + earlier.crews
            self.alarms.remove(earlier)
            self.unplaced.remove(earlier)
            self.changes.alarms[flow] = None
            self.changes.absorbed.append((earlier, flow))
            self.changes.raised -= 1

    def _send_crew(self, place: Place) -> None:
        alarm, search = place.alarm, place.search
        if alarm.verdict == "dismissed":
            return
        if not is_worth_a_crew(search, self.settings, place.is_followed, place.is_last):
            return
        searched = searched_pipes(place, self.alarms, self.settings)
        if searched and (not self.network or is_covered(search, searched, self.network())):
            return
        alarm.crews.append(Crew(place.method, place.time, search, place.origin))
        self.changes.alarms[alarm] = None


def raised_again_within_h(method: str) -> int:
    """For how long a withdrawn alarm of this method waits to give its id to a new one."""
    return max(SAME_ALARM_H, onset_error_h(method))


def lapse(alarms: Iterable[Alarm], change: int) -> list[Alarm]:
    """End the alarms that are open as a new baseline starts, since their own no longer holds. Returns them."""
    found = findings.lapses(alarms, change)
    Reducer([]).decide_all(found)
    return [finding.alarm for finding in found]


def _update(finding: findings.Update) -> None:
    alarm = finding.alarm
    match finding:
        case findings.Seen(method=method) if method not in alarm.methods:
            alarm.methods = [*alarm.methods, method]
            _note(alarm, finding, "seen", "This detector calls it too.")
        case findings.Size():
            alarm.flow_lps, alarm.margin_lps = finding.flow_lps, finding.margin_lps
            alarm.at_least = alarm.at_least and not finding.is_measured
        case findings.Bound(why=why) if not alarm.at_least:
            alarm.at_least = True
            _note(alarm, finding, "bound", text := f"{why}, so the flow is at least what is stated.")
            if alarm.flow_lps:
                alarm.reason += f" {text}"
        case findings.LikelyCause():
            _revise_cause(finding)
        case findings.End(stopped=stopped, why=why):
            _end(alarm, finding.time, stopped)
            _note(alarm, finding, "end", why or "The readings no longer show it.")
            if why:
                alarm.reason += f" {why}"
        case findings.Tracked(leak=leak):
            if leak.ended and not (alarm.leak and alarm.leak.ended):
                is_merged = leak.merged_into is not None
                _note(alarm, finding, "end", "It is part of another leak." if is_merged else "The leak is gone.")
            _track(alarm, leak)
        case findings.Duplicate(number=number):
            alarm.duplicate_of = number


def _revise_cause(finding: findings.LikelyCause) -> None:
    """The advice to send a crew is not taken back while the alarm is open."""
    alarm = finding.alarm
    before = alarm.likely_cause, alarm.advice
    alarm.likely_cause, alarm.probability = finding.cause, finding.probability
    if alarm.advice != SEND and finding.running_probability > SENDS_AT:
        alarm.advice = SEND
        alarm.advised = finding.time if finding.time > alarm.raised else None
    elif alarm.advice != SEND:
        alarm.advice = advice_without_crew(alarm.likely_cause, alarm.probability)
    if (alarm.likely_cause, alarm.advice) != before:
        text = f"Likely cause: {alarm.likely_cause}. Advice: {alarm.advice}."
        _note(alarm, finding, "cause", text, alarm.flow_lps, alarm.probability)


def _end(alarm: Alarm, now: int, stopped: int | None) -> None:
    alarm.end(now, stopped)
    if alarm.advice != SEND or alarm.likely_cause not in LEAKS:
        alarm.advice = IGNORE


def _track(alarm: Alarm, leak: TrackedLeak) -> None:
    """Where the model fits poorly, a district's flow measures the leak better than the tracker does."""
    leak.measures = leak.measures or not alarm.district
    alarm.leak = leak


def _as_burst(flow: Alarm) -> NewBurst:
    figures = {name: getattr(flow, name) for name in ("onset", "flow_lps", "margin_lps", "reason", "district")}
    return NewBurst(method=flow.methods[0], time=flow.raised, **figures)


def _note(
    alarm: Alarm,
    finding: Finding,
    kind: str,
    text: str,
    flow_lps: float | None = None,
    probability: float | None = None,
) -> FindingRow:
    burst = finding if isinstance(finding, NewBurst) else None
    row = FindingRow(
        method=finding.method,
        minute=60 * finding.time - (burst.early_min if burst else 0),
        kind=kind,
        text=text,
        flow_lps=flow_lps,
        probability=probability,
        district=burst.district if burst else None,
        pipe=burst.pipe if burst else None,
    )
    alarm.unsaved.append(row)
    return row
