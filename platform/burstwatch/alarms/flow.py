"""Which of the flow detectors' calls are a new incident."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from burstwatch.alarms.incident import Alarm, Finding, in_words, open_alarm
from burstwatch.alarms.precedents import but_for_works, hours_to_wait
from burstwatch.alarms.regime import explained_lps
from burstwatch.alarms.repair import FLOW_H, OpenAlarms
from burstwatch.alarms.second import DATED_EARLY_STEP, SETTLING_H, second_drift, second_step
from burstwatch.detect.baseline import Baseline, Excess, sharpest_rise
from burstwatch.detect.budget import LASTED_H
from burstwatch.detect.history import History
from burstwatch.detect.protocol import Leap
from burstwatch.series.clock import WEEK_H
from burstwatch.words import counted

NOTICEABLE = 0.3  # of the baseline's margin: a smaller excess could never be seen to stop
LIMIT_SHARE = 0.4  # of the detection limit, below which many bursts are found. Soon after an alarm it holds in full
CLEAR_SIGMAS = 5.0
SAME_ONSET_H = 3
LONGEST_GAP_H = 24 * WEEK_H  # how far back an onset's range may reach; so much history is always at hand
COLLAPSE = "The pressure has collapsed. The meters do not show the burst, so its flow is at least what is stated."


@dataclass(frozen=True)
class Call:
    """A detector's word that a burst is running."""

    onset: int
    probability: float | None = None
    gradual: bool = False
    why: str | None = None
    baseline: Baseline | None = None
    leap: Leap | None = None


@dataclass
class FlowAlarms:
    history: History
    alarms: list[Alarm]  # oldest first
    withdrawn: list[Alarm] = field(default_factory=list)
    limit_lps: float = 0.0  # the district's detection limit
    collapsed: Collection[int] = ()  # the hours in which its pressure is

    def __post_init__(self) -> None:
        self.running = OpenAlarms(self.history, self.alarms, self.collapsed)
        self.open = self.running.open
        self._baseline_before = cache(partial(Baseline.before, self.history))

    def observe(self, hour: int, calls: Mapping[str, Call], raising: Sequence[str]) -> None:
        """Take in one hour, which has just ended."""
        self.running.follow(hour)
        for method in raising:
            if method in calls and self._raise(hour + 1, method, calls[method]):
                break
        if self.open:
            newest = self.open[-1]
            newest.seen_by(*calls)
            for call in calls.values():
                if newest.probability and call.probability and abs(call.onset - newest.onset) <= SAME_ONSET_H:
                    newest.probability = max(newest.probability, call.probability)
            if not newest.at_least and (cause := self._bound(hour)):
                newest.at_least = True
                newest.reason += f" {cause}, so the flow is at least what is stated." * bool(newest.flow_lps)

    def _bound(self, hour: int) -> str | None:
        if self.history.full_scale[hour - self.history.clock.start]:
            return "The meter stands at its full scale"
        return "The pressure has collapsed" if hour in self.collapsed else None

    def raise_early(self, now: int, method: str, call: Call, leap: Leap) -> bool:
        """It needs nothing of the hour that ends `now` but the call, so a job can do this within that hour too."""
        is_known = any(
            call.onset < (alarm.raised if alarm in self.open else alarm.stopped or 0) for alarm in self.alarms
        )
        if is_known or any(
            not alarm.flow_lps or leap.lps < DATED_EARLY_STEP[1] * alarm.flow_lps for alarm in self.open
        ):
            return False
        if self._waits(call.onset, leap.lps, now) or not (baseline := self._baseline(call.onset, now)):
            return False
        reason = _reason(leap.lps, baseline, counted(leap.held_min, "minute"), "it came at once")
        self._open(Finding(method, call.onset, leap.lps, leap.lps / 4, reason, call.probability), now, baseline, now)
        self.alarms[-1].early_min = leap.early_min
        return True

    def _baseline(self, onset: int, now: int) -> Baseline | None:
        changes = [alarm.onset for alarm in self.alarms]
        changes += [alarm.stopped for alarm in self.alarms if alarm.stopped and alarm.verdict_by(now) != "dismissed"]
        return self._baseline_before(onset, max((hour for hour in changes if hour < onset), default=0))

    def _raise(self, now: int, method: str, call: Call) -> bool:
        if call.leap:
            return self.raise_early(now, method, call, call.leap)
        if self.open and (self._bound(now - 1) or not self.open[-1].flow_lps):
            return False
        if (onset := self._new_onset(now, call)) is None:
            return False
        if not (baseline := call.baseline or self._baseline(onset, now)):
            return False
        onset = max([onset, *(alarm.stopped for alarm in self.alarms if alarm.stopped)])  # no hour is charged twice
        excess = baseline.excess(self.history, onset, now)
        change = sharpest_rise(excess, 1, baseline.margin_lps, growing=False) if now - onset <= FLOW_H else None
        if change and change.sigmas > CLEAR_SIGMAS and change.rise_lps > 3 * excess[: change.place].mean():
            onset, excess = onset + change.place, excess[change.place :]  # the hours before it were only a little high
        is_after_alarm = not call.gradual and any(
            now - (alarm.ended or now) < SETTLING_H and alarm.outcome_by(now) != "passed"
            for alarm in but_for_works(self.alarms, self.history.planned)
        )
        least_lps = max(NOTICEABLE * baseline.margin_lps, self.limit_lps * (1 if is_after_alarm else LIMIT_SHARE))
        least_lps += explained_lps(self.history, onset, now, max(min(baseline.flow_lps), 0))
        if not (flow_lps := excess[-FLOW_H:].mean()) > least_lps:
            if now - 1 in self.collapsed and call.baseline:
                self._open(Finding(method, onset, 0.0, 0.0, COLLAPSE), now, baseline)
            return False
        if not call.gradual and self._waits(onset, flow_lps, now, excess):
            return False
        settling = any(a.verdict_by(now) == "dismissed" and now - a.onset < SETTLING_H for a in self.alarms)
        if settling and flow_lps < CLEAR_SIGMAS * np.hypot(excess.standard_error(), baseline.margin_lps / 2):
            return False
        reason = _reason(flow_lps, baseline, in_words(now - onset), call.why)
        self._open(Finding(method, onset, flow_lps, 0.0, reason, call.probability), now, baseline)
        return True

    def _open(self, found: Finding, now: int, baseline: Baseline, whole_from: int | None = None) -> None:
        alarm = open_alarm(found, now, self.withdrawn)
        alarm.mean_lps = baseline.mean_lps
        known = np.isfinite(self.history.window(found.onset - LONGEST_GAP_H, found.onset).flow.value)
        last_read = found.onset - len(known) + int(np.flatnonzero(known).max(initial=-1))
        if (earliest := max([last_read + 1, *(one.stopped for one in self.alarms if one.stopped)])) < found.onset:
            alarm.earliest = earliest
            alarm.reason += f" It may have begun up to {in_words(found.onset - earliest)} earlier, in a gap."
        self.running.add(alarm, baseline, whole_from or found.onset)
        self.alarms.append(alarm)

    def _new_onset(self, now: int, call: Call) -> int | None:
        """When the burst that is called began, unless it is one that has an alarm already."""
        onset = call.onset
        settled = max((alarm.stopped or alarm.raised for alarm in self.alarms), default=onset)
        if not self.open:
            # Short incidents during a slow rise were not that rise, unless one was dismissed.
            inside = [alarm for alarm in self.alarms if alarm.stopped and alarm.stopped > onset]
            covered_h = sum((alarm.stopped or now) - alarm.onset for alarm in inside)
            apart = covered_h < (now - onset) / 3 and all(alarm.verdict_by(now) != "dismissed" for alarm in inside)
            return onset if not inside or (apart and now - settled > FLOW_H * 2) else None

        if call.gradual:
            return second_drift(self.history, self.open[-1], settled, now)
        return second_step(self.history, self.open, settled, onset, now)

    def _waits(self, onset: int, flow_lps: float, now: int, excess: Excess | None = None) -> bool:
        """For a rise to outlast its precedents. One that is called late must also be running still."""
        wait_h = hours_to_wait(but_for_works(self.alarms, self.history.planned), onset, flow_lps, now)
        is_over = excess is not None and excess[-2:].mean() < flow_lps / 3
        return now - onset <= wait_h or (is_over and (wait_h > 0 or now - onset > LASTED_H))


def _reason(flow_lps: float, baseline: Baseline, after: str, why: str | None) -> str:
    cause = f": {why}" if why else ""
    share = f" ({flow_lps / baseline.mean_lps:.0%} of the mean)" if baseline.mean_lps > 0 else ""
    return f"The flow is {flow_lps:.3g} L/s{share} above the expected after {after}{cause}."
