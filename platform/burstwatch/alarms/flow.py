"""Which of the flow detectors' calls are a new incident."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from burstwatch.alarms.incident import Alarm, Finding, in_words, open_alarm
from burstwatch.alarms.repair import FLOW_H, OpenAlarms, repair_test_of
from burstwatch.detect.baseline import Baseline, Excess, sharpest_rise
from burstwatch.detect.history import History
from burstwatch.series.clock import WEEK_H

NOTICEABLE = 0.3  # of the baseline's margin: a smaller excess could never be seen to stop
SECOND_STEP_H = range(3, 31)  # how long ago a second burst may have begun
LIMIT_SHARE = (
    0.4  # of the detection limit. Many real bursts are found below it, but soon after an alarm it holds in full
)
CLEAR_SIGMAS = 5.0
# By how many standard errors, and by what share of the running leaks, the flow must have risen again: if a detector
# dates the step, if it does so while the last one is still settling, and if we search for it.
DATED_STEP, DATED_EARLY_STEP, SEARCHED_STEP = (2.0, 0.25), (3.0, 0.45), (CLEAR_SIGMAS, 0.3)
SETTLING_H = WEEK_H  # after a step, detectors go on calling it for this long, with any onset
FRESH_BASELINE_H = 2 * WEEK_H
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

    def observe(self, hour: int, calls: Mapping[str, Call], raising: Sequence[str]) -> None:
        """Take in one hour, which has just ended."""
        self.running.follow(hour)
        for method in raising:
            if method in calls and self._raise(hour + 1, method, calls[method]):
                break
        if self.open:
            newest = self.open[-1]
            newest.seen_by(*calls)
            if newest.probability and (call := calls.get(newest.methods[0])) and call.probability:
                newest.probability = max(newest.probability, call.probability)
            if not newest.at_least and (cause := self._bound(hour)):
                newest.at_least = True
                newest.reason += f" {cause}, so the flow is at least what is stated." * bool(newest.flow_lps)

    def _bound(self, hour: int) -> str | None:
        if self.history.full_scale[hour - self.history.clock.start]:
            return "The meter stands at its full scale"
        return "The pressure has collapsed" if hour in self.collapsed else None

    def _raise(self, now: int, method: str, call: Call) -> bool:
        if self.open and (call.gradual or self._bound(now - 1) or not self.open[-1].flow_lps):
            return False
        if (onset := self._new_onset(now, call.onset)) is None:
            return False
        changes = [alarm.onset for alarm in self.alarms]
        changes += [alarm.stopped for alarm in self.alarms if alarm.stopped and alarm.verdict_by(now) != "dismissed"]
        steady_since = max((hour for hour in changes if hour < onset), default=0)
        if not (baseline := call.baseline or Baseline.before(self.history, onset, steady_since)):
            return False
        onset = max([onset, *(alarm.stopped for alarm in self.alarms if alarm.stopped)])  # no hour is charged twice
        excess = baseline.excess(self.history, onset, now)
        change = sharpest_rise(excess, 1, baseline.margin_lps, growing=False) if now - onset <= FLOW_H else None
        if change and change.sigmas > CLEAR_SIGMAS and change.rise_lps > 3 * excess[: change.place].mean():
            onset, excess = onset + change.place, excess[change.place :]  # the hours before it were only a little high
        is_after_alarm = not call.gradual and any(now - (alarm.ended or now) < SETTLING_H for alarm in self.alarms)
        least_lps = max(NOTICEABLE * baseline.margin_lps, self.limit_lps * (1 if is_after_alarm else LIMIT_SHARE))
        if not (flow_lps := excess[-FLOW_H:].mean()) > least_lps:
            if now - 1 in self.collapsed and call.baseline:
                self._open(Finding(method, onset, 0.0, 0.0, COLLAPSE), now, baseline)
            return False
        settling = any(a.verdict_by(now) == "dismissed" and now - a.onset < SETTLING_H for a in self.alarms)
        if settling and flow_lps < CLEAR_SIGMAS * np.hypot(excess.standard_error(), baseline.margin_lps / 2):
            return False
        reason = _reason(flow_lps, float(np.mean(baseline.flow_lps)), now - onset, call.why)
        self._open(Finding(method, onset, flow_lps, 0.0, reason, call.probability), now, baseline)
        return True

    def _open(self, found: Finding, now: int, baseline: Baseline) -> None:
        alarm = open_alarm(found, now, self.withdrawn)
        known = np.isfinite(self.history.window(found.onset - LONGEST_GAP_H, found.onset).flow.value)
        last_read = found.onset - len(known) + int(np.flatnonzero(known).max(initial=-1))
        if (earliest := max([last_read + 1, *(one.stopped for one in self.alarms if one.stopped)])) < found.onset:
            alarm.earliest = earliest
            alarm.reason += f" It may have begun in the {in_words(found.onset - earliest)} before that were not read."
        self.running.add(alarm, baseline)
        self.alarms.append(alarm)

    def _new_onset(self, now: int, onset: int) -> int | None:
        """When the burst that is called began, unless it is one that has an alarm already."""
        settled = max((alarm.stopped or alarm.raised for alarm in self.alarms), default=onset)
        if not self.open:
            # Short incidents during a slow rise were not that rise, unless one was dismissed.
            inside = [alarm for alarm in self.alarms if alarm.stopped and alarm.stopped > onset]
            covered_h = sum((alarm.stopped or now) - alarm.onset for alarm in inside)
            apart = covered_h < (now - onset) / 3 and all(alarm.verdict_by(now) != "dismissed" for alarm in inside)
            return onset if not inside or (apart and now - settled > FLOW_H * 2) else None

        newest = self.open[-1]
        test = repair_test_of(newest)
        start = max(test.since, now - SECOND_STEP_H.stop - FLOW_H)
        excess = test.baseline.excess(self.history, start, now)
        if now - newest.onset > FRESH_BASELINE_H:  # the season has moved on, and by now the usual flow holds the leak
            flow = self.history.window(start, now).flow
            excess = Excess(flow.excess + flow.level, excess.sigma_lps)

        earliest = max(settled + SECOND_STEP_H.start, start + SECOND_STEP_H.start, now - SECOND_STEP_H.stop)
        settling = now - newest.onset <= SETTLING_H
        sigmas, share = SEARCHED_STEP if onset < earliest else DATED_EARLY_STEP if settling else DATED_STEP
        growing = settling or onset < earliest
        change = sharpest_rise(excess, earliest - start, test.baseline.margin_lps, growing)
        if not change or change.rise_lps < share * sum(alarm.flow_lps for alarm in self.open):
            return None
        clear = change.sigmas > sigmas and not test.stopping
        return start + change.place if clear and now - start - change.place in SECOND_STEP_H else None


def _reason(flow_lps: float, mean_lps: float, hours: int, why: str | None) -> str:
    cause = f": {why}" if why else ""
    share = f" ({flow_lps / mean_lps:.0%} of the mean)" if mean_lps > 0 else ""
    return f"The flow is {flow_lps:.3g} L/s{share} above the expected after {in_words(hours)}{cause}."
