"""The alarm policy: when the detectors' calls are a new incident, how much it is losing, and when it is over.

Open alarms form a stack. Each has its own baseline, which holds the older ones' flow, so the newest is measured
against its baseline while the older ones keep the flow that they had.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from burstwatch.detect.alarm import Alarm, Tracking
from burstwatch.detect.baseline import Baseline, Excess
from burstwatch.detect.change import sharpest_rise
from burstwatch.detect.history import History
from burstwatch.series.clock import DAY_H, WEEK_H

FLOW_H = 48  # a leak's flow is its mean over this long
STOP_EVIDENCE = 7.0  # natural logarithm of the likelihood ratio that ends an alarm
# The most that one hour may give. It takes three to end a new alarm, and for an old one more than an odd morning.
STOP_HOUR_EVIDENCE, STOP_HOUR_EVIDENCE_OLD, OLD_H = 2.5, 0.7, 3 * DAY_H
STOP_TAIL = 4.0  # degrees of freedom of the errors' Student distribution
MISFIT_DAYS = 7
NOTICEABLE = 0.3  # of the baseline's margin: a smaller excess could never be seen to stop
LEAST_SHARE = 0.7  # of the flow that raised it
SECOND_STEP_H = range(3, 31)  # how long ago a second burst may have begun
SECOND_STEP_SHARE = 0.3  # of the running leaks' flow: they vary by less than this on their own
# Standard errors by which the flow must have risen again: if a detector dates the step, and if we search for it.
DATED_STEP_SIGMAS, SEARCHED_STEP_SIGMAS = 3.0, 5.0
SETTLING_H = WEEK_H  # after a step, detectors go on calling it for this long, with any onset
FRESH_BASELINE_H = 2 * WEEK_H
SAME_ALARM_H = DAY_H  # an alarm raised again within this of a withdrawn one is that one


@dataclass(frozen=True)
class Call:
    """A detector's word that a burst is running."""

    onset: int
    probability: float | None = None
    gradual: bool = False
    why: str | None = None


@dataclass
class Policy:
    history: History
    alarms: list[Alarm]  # oldest first
    withdrawn: list[Alarm] = field(default_factory=list)
    losses: dict[Alarm, dict[int, tuple[float, float]]] = field(default_factory=dict)  # by hour: L/s, and its sigma

    def __post_init__(self) -> None:
        self.open = [alarm for alarm in self.alarms if alarm.ended is None]
        self.losses = {alarm: {} for alarm in self.open}

    def observe(self, hour: int, calls: Mapping[str, Call], raising: Sequence[str]) -> None:
        """Take in one hour, which has just ended."""
        for alarm in [alarm for alarm in self.open if alarm.verdict_by(hour + 1) == "dismissed"]:
            self._end(alarm, hour, hour, lawful=True)
        if self.open:
            self._follow(hour)
        for method in raising:
            if method in calls and self._raise(hour + 1, method, calls[method]):
                break
        if self.open:
            newest = self.open[-1]
            newest.methods += [method for method in calls if method not in newest.methods]
            if newest.probability and (call := calls.get(newest.methods[0])) and call.probability:
                newest.probability = max(newest.probability, call.probability)

    def _follow(self, hour: int) -> None:
        newest = self.open[-1]
        tracking = _tracking(newest)
        excess = tracking.baseline.excess(self.history, hour, hour + 1)
        self._record(hour, excess)
        lps, sigma = float(excess.lps[0]), float(excess.sigma_lps[0])
        if np.isnan(lps):
            return
        # As a baseline ages it fits some hours of the day badly, and those then say less.
        days = min((hour - tracking.since) // DAY_H, MISFIT_DAYS)
        if days >= 2:
            same_hour = tracking.baseline.excess(self.history, hour - days * DAY_H, hour).lps[::DAY_H]
            sigma = max(sigma, float(np.sqrt(np.nansum((same_hour - newest.flow_lps) ** 2) / days)))

        # One cumulative sum for each open alarm weighs "its flow has gone" against "nothing has changed".
        running = max(newest.flow_lps, tracking.least_lps)
        for alarm in self.open:
            gone = running if alarm is newest else max(alarm.flow_lps, _tracking(alarm).least_lps)
            as_before, without = (lps - running) / sigma, (lps - running + gone) / sigma
            gain = (STOP_TAIL + 1) / 2 * np.log((STOP_TAIL + as_before**2) / (STOP_TAIL + without**2))
            evidence, since = tracking.stopping.pop(str(alarm.raised), (0.0, hour))
            most = STOP_HOUR_EVIDENCE if hour - alarm.onset < OLD_H else STOP_HOUR_EVIDENCE_OLD
            if (evidence := evidence + float(np.clip(gain, -2 * most, most))) > 0:
                tracking.stopping[str(alarm.raised)] = (evidence, since)

        stopping = [alarm for alarm in self.open if tracking.stopping.get(str(alarm.raised), (0,))[0] > STOP_EVIDENCE]
        if stopping:
            self._end_likeliest(stopping, hour + 1)
        elif str(newest.raised) not in tracking.stopping:
            self._measure(newest, hour + 1)

    def _end_likeliest(self, stopping: list[Alarm], now: int) -> None:
        """End the alarm whose flow best matches the fall."""
        newest = self.open[-1]
        tracking = _tracking(newest)
        since = {alarm: tracking.stopping[str(alarm.raised)][1] for alarm in stopping}
        after = tracking.baseline.excess(self.history, max(*since.values(), now - FLOW_H), now).mean()
        alarm = min(stopping, key=lambda alarm: abs(newest.flow_lps - after - alarm.flow_lps))
        self._end(alarm, since[alarm], now, lawful=False)

    def _end(self, alarm: Alarm, stopped: int, now: int, lawful: bool) -> None:
        place = self.open.index(alarm)
        if lawful:  # its flow goes on, so the older leaks must not be charged with it
            for older in map(_tracking, self.open[:place]):
                older.baseline = older.baseline.shifted(alarm.flow_lps)
        else:
            for newer in map(_tracking, self.open[place + 1 :]):
                newer.baseline = newer.baseline.shifted(-alarm.flow_lps)
        alarm.stopped, alarm.ended, alarm.tracking = stopped, now, None
        self.open.remove(alarm)
        for tracking in map(_tracking, self.open):
            tracking.since, tracking.stopping = max(stopped, tracking.since), {}

    def _measure(self, alarm: Alarm, until: int) -> None:
        tracking = _tracking(alarm)
        excess = tracking.baseline.excess(self.history, max(tracking.since, until - FLOW_H), until)
        if (flow_lps := excess.mean()) > 0:
            alarm.flow_lps = flow_lps
            alarm.margin_lps = float(np.hypot(tracking.baseline.margin_lps, excess.standard_error()))

    def _record(self, start: int, excess: Excess) -> None:
        """Charge the newest alarm with the excess of these hours, and the older ones with their own flow."""
        for alarm in self.open:
            for hour, (lps, sigma) in enumerate(
                zip(excess.lps.tolist(), excess.sigma_lps.tolist(), strict=True), start
            ):
                seen = alarm is self.open[-1] and not np.isnan(lps)
                guess = (alarm.flow_lps, max(alarm.flow_lps, sigma))
                self.losses[alarm][hour] = (lps, sigma) if seen else guess

    def _raise(self, now: int, method: str, call: Call) -> bool:
        onset = None if call.gradual and self.open else self._new_onset(now, call.onset)
        if onset is None:
            return False
        changes = [alarm.onset for alarm in self.alarms]
        changes += [alarm.stopped for alarm in self.alarms if alarm.stopped and alarm.verdict_by(now) != "dismissed"]
        if not (baseline := Baseline.before(self.history, onset, max((h for h in changes if h < onset), default=0))):
            return False
        onset = max([onset, *(alarm.stopped for alarm in self.alarms if alarm.stopped)])  # no hour is charged twice
        excess = baseline.excess(self.history, onset, now)
        change = sharpest_rise(excess, 1, baseline.margin_lps, growing=False) if now - onset <= FLOW_H else None
        if change and change.sigmas > SEARCHED_STEP_SIGMAS and change.rise_lps > 3 * excess[: change.place].mean():
            onset, excess = onset + change.place, excess[change.place :]  # the hours before it were only a little high
        if not (flow_lps := excess[-FLOW_H:].mean()) > NOTICEABLE * baseline.margin_lps:
            return False
        settling = any(a.verdict_by(now) == "dismissed" and now - a.onset < SETTLING_H for a in self.alarms)
        if settling and flow_lps < SEARCHED_STEP_SIGMAS * np.hypot(excess.standard_error(), baseline.margin_lps / 2):
            return False
        if self.open:
            self._measure(self.open[-1], onset)
        tracking = Tracking(baseline, onset, LEAST_SHARE * flow_lps)
        reason = _reason(flow_lps, float(np.mean(baseline.flow_lps)), now - onset, call.why)
        alarm = Alarm(now, onset, flow_lps, 0.0, [method], reason, tracking, call.probability)
        self._measure(alarm, now)
        self._adopt(alarm)
        self.alarms.append(alarm)
        self.open.append(alarm)
        self.losses[alarm] = {}
        self._record(onset, excess)
        return True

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
        tracking = _tracking(newest)
        start = max(tracking.since, now - SECOND_STEP_H.stop - FLOW_H)
        excess = tracking.baseline.excess(self.history, start, now)
        if now - newest.onset > FRESH_BASELINE_H:  # the season has moved on, and by now the usual flow holds the leak
            flow = self.history.window(start, now).flow
            excess = Excess(flow.excess + flow.level, excess.sigma_lps)

        earliest = max(settled + SECOND_STEP_H.start, start + SECOND_STEP_H.start, now - SECOND_STEP_H.stop)
        change = sharpest_rise(excess, earliest - start, tracking.baseline.margin_lps, growing=True)
        if not change or change.rise_lps < SECOND_STEP_SHARE * sum(alarm.flow_lps for alarm in self.open):
            return None
        dated = onset >= earliest and now - newest.onset > SETTLING_H
        clear = change.sigmas > (DATED_STEP_SIGMAS if dated else SEARCHED_STEP_SIGMAS)
        return start + change.place if clear and now - start - change.place in SECOND_STEP_H else None

    def _adopt(self, alarm: Alarm) -> None:
        """Give an alarm that a replay raises again its old number and its verdict."""
        former = min(self.withdrawn, key=lambda former: abs(former.raised - alarm.raised), default=None)
        if former and abs(former.raised - alarm.raised) <= SAME_ALARM_H:
            alarm.id, alarm.verdict, alarm.judged = former.id, former.verdict, former.judged
            self.withdrawn.remove(former)


def _tracking(alarm: Alarm) -> Tracking:
    assert alarm.tracking, "only an open alarm is tracked"
    return alarm.tracking


def _reason(flow_lps: float, mean_lps: float, hours: int, why: str | None) -> str:
    share = f" ({flow_lps / mean_lps:.0%} of the mean)" if mean_lps > 0 else ""
    lasted = f"{hours} hours" if hours < 3 * DAY_H else f"{hours // DAY_H} days"
    return f"The flow is {flow_lps:.3g} L/s{share} above the expected after {lasted}{f': {why}' if why else ''}."
