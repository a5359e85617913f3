"""Which of the flow detectors' calls are findings of a new burst."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from burstwatch.alarms.decide import Reducer
from burstwatch.alarms.findings import Bound, Finding, LikelyCause, NewBurst, Seen
from burstwatch.alarms.incident import MAJOR_SHARE, Alarm, RepairTest, in_words
from burstwatch.causes import BURST, GROWING
from burstwatch.detect.baseline import Baseline
from burstwatch.detect.leaks import SIZING_H, Rise, own_excess
from burstwatch.detect.protocol import Call
from burstwatch.detect.rises import growth_onset
from burstwatch.engine.reviews import SHOWN_SHARE, OpenAlarms, is_growing, is_recent
from burstwatch.methods import DEFAULT
from burstwatch.series.clock import DAY_H, WEEK_H
from burstwatch.words import counted

LEAST_SHARE = 0.03  # of the mean flow. A smaller rise raises no alarm.
SLOW_H = 19  # A rise that takes so long to be called, under a recent alarm, is that leak growing.
GROWTH_SHARE = 0.5  # So is a rise of under this share of a leak that is known to be growing.
UPHELD_SHARE = 0.5  # of its flow. An alarm that no detector can judge again stands if the readings show this much.
FIRST_ERROR_SHARE = 0.25  # A new rise's flow may be out by this share, until it has been reviewed.
MORNING = range(6, 11)  # local hours
LIKE_H, LIKE_SIZE = 2, 1.6  # A rise is like an earlier one within so many hours of the day, and this factor of flow.
LONGEST_GAP_H = 24 * WEEK_H  # An onset's range reaches back no further, since only so much history is at hand.
COLLAPSE = "The pressure has collapsed. The meters do not show the burst, so its flow is at least what is stated."


@dataclass
class FlowAlarms:
    running: OpenAlarms
    withdrawn: list[Alarm] = field(default_factory=list)
    is_young: bool = False  # The district's usual week is not known yet, so only a major burst is believed.

    def __post_init__(self) -> None:
        self.reducer = Reducer(self.running.alarms, self.withdrawn)

    def observe(self, hour: int, calls: Mapping[str, Call], raising: Sequence[str], own: Call | None) -> None:
        """Take in one hour, which has just ended. `own` is the default detector's call, even if it is not raising."""
        self.reducer.end_dismissed(self.running.open, hour + 1)
        self.running.drop_ended()
        self.reducer.decide_all(self._findings(hour + 1, calls, raising, own))

    def consider(self, now: int, method: str, call: Call) -> Alarm | None:
        """The alarm that this call opens, if it does. A leap needs nothing of its hour, so it can come within it."""
        count = len(self.running.alarms)
        self.reducer.decide_all(self._of_call(now, method, call, is_own=True))
        return next(iter(self.running.alarms[count:]), None)

    def uphold(self, former: Alarm, changed: int) -> None:
        """Raise an alarm again in the week after a change that was declared late, in which no detector can judge.

        It must have begun a day or more after the change, and its rise must still stand out from the days between.
        It keeps its own baseline, since the new usual week is not known yet.
        """
        running, now = self.running, former.raised
        if not (test := former.repair_test) or former.onset < changed + DAY_H:
            return
        earlier = running.before(former.onset)
        since_change = Baseline.before(
            running.assessment.ahead, former.onset, [(one.hours, one.lps) for one in earlier]
        )
        leak = Rise(former.onset, test.since, now, None, 0.0, since_change, False)
        flow_lps = own_excess(running.assessment, leak, earlier, former.onset, now).mean()
        if flow_lps > max(UPHELD_SHARE * former.flow_lps, since_change.margin_lps):
            rise = replace(leak, lps=former.flow_lps, baseline=test.baseline)
            burst = self._burst(former.methods[0], rise, former.reason, former.probability, former.early_min)
            self.reducer.decide_all(self._begun(replace(burst, margin_lps=former.margin_lps), earlier))

    def _findings(
        self, now: int, calls: Mapping[str, Call], raising: Sequence[str], own: Call | None
    ) -> Iterator[Finding]:
        """Under an open alarm the other detectors go on calling, so only the default one can tell a second burst."""
        running = self.running
        method = next((method for method in raising if method in calls), None)
        if method and (call := own if running.open else calls[method]):
            yield from self._of_call(now, method, call, is_own=call == own)
        yield from running.follow(now)
        for newest in running.open[-1:]:
            yield from (Seen(method=name, time=now, alarm=newest) for name in calls if name not in newest.methods)
            if not newest.at_least and (bound := self._bound(now - 1)):
                yield Bound(method=DEFAULT, time=now, alarm=newest, why=bound)

    def _of_call(self, now: int, method: str, call: Call, is_own: bool) -> Iterator[Finding]:
        running, call = self.running, replace(call, leap=None) if self.is_young else call
        is_step = is_own and not call.gradual
        # A burst that began late in an hour seems to step up again in the next.
        if is_step and any(call.onset < alarm.raised + (not alarm.ended) for alarm in running.alarms):
            return
        if not is_step or now - call.onset >= SLOW_H:
            if (grown := self._grown_by(call, now)) and grown.repair_test:
                grown.repair_test.grown = now
                yield LikelyCause(method=DEFAULT, time=now, alarm=grown, cause=GROWING, probability=grown.probability)
                return
            if self._had_alarm(call, now, is_step):
                return
        if running.open and self._bound(now - 2 if call.leap else now - 1):
            return
        onset = call.onset
        if call.gradual and running.open:  # The open leak's own rise is no part of it.
            onset = self._growth_onset_after(running.open[-1], now)
        earlier = running.before(onset)
        if not is_own:  # No hour is booked twice.
            onset = max([onset, *(leak.stopped for leak in earlier if leak.stopped)])
        if burst := self._sized(now, method, replace(call, onset=onset), earlier):
            yield from self._begun(burst, running.before(onset))

    def _sized(self, now: int, method: str, call: Call, earlier: Sequence[Rise]) -> NewBurst | None:
        """None if the rise is too small for an alarm, or is like one that was dismissed."""
        running, onset = self.running, call.onset
        others = [(leak.hours, leak.lps) for leak in earlier]
        baseline = call.baseline or Baseline.before(running.assessment.ahead, onset, others)
        leak = Rise(onset, now if call.leap else onset, now, None, 0.0, baseline, call.gradual)
        if call.leap:
            flow_lps, after = call.leap.lps, counted(call.leap.held_min, "minute")
        else:
            flow_lps = own_excess(running.assessment, leak, earlier, max(onset, now - SIZING_H), now).mean()
            after = in_words(now - onset)

        share = flow_lps / max(abs(baseline.mean_lps), 1e-9)
        if not call.leap and now - 1 in running.collapsed and not share > SHOWN_SHARE:
            return self._burst(method, leak, COLLAPSE)
        least_share = max(LEAST_SHARE, running.assessment.ahead.doubt_share(now - 1))
        is_enough = share > MAJOR_SHARE and self._stands_out(onset, now) if self.is_young else share > least_share
        is_drift = call.gradual and running.open and flow_lps < 2 * baseline.margin_lps
        is_growth = not call.leap and any(
            is_growing(alarm, now) and flow_lps < GROWTH_SHARE * alarm.flow_lps for alarm in running.open[-1:]
        )
        if not is_enough or is_drift or is_growth or self._is_like_dismissed(onset, flow_lps, now):
            return None
        reason, early_min = _reason(flow_lps, baseline, after, call.why), call.leap.early_min if call.leap else 0
        return self._burst(method, replace(leak, lps=flow_lps), reason, call.probability, early_min)

    def _burst(
        self, method: str, rise: Rise, reason: str, probability: float | None = None, early_min: int = 0
    ) -> NewBurst:
        was_read = np.isfinite(self.running.history.window(rise.onset - LONGEST_GAP_H, rise.onset).flow.value)
        last_read = rise.onset - len(was_read) + int(np.flatnonzero(was_read).max(initial=-1))
        earliest = max([last_read + 1, *(one.stopped for one in self.running.alarms if one.stopped)])
        if earliest < rise.onset:
            reason += f" It may have begun up to {in_words(rise.onset - earliest)} earlier, in a gap."
        return NewBurst(
            method=method,
            time=rise.raised,
            onset=rise.onset,
            flow_lps=rise.lps,
            margin_lps=FIRST_ERROR_SHARE * rise.lps,
            reason=reason,
            probability=probability,
            cause=GROWING if rise.is_growing else BURST,
            earliest=earliest if earliest < rise.onset else None,
            early_min=early_min,
            mean_lps=rise.baseline.mean_lps,
            repair_test=RepairTest(rise.baseline, rise.since, rise.onset, rise.raised if rise.is_growing else None),
        )

    def _begun(self, burst: NewBurst, earlier: Sequence[Rise]) -> Iterator[Finding]:
        yield burst
        if burst.alarm:
            yield from self.running.add(burst.alarm, earlier)

    def _grown_by(self, call: Call, now: int) -> Alarm | None:
        """The open alarm whose leak this slow rise is, if there is one."""
        for newest in self.running.open[-1:]:
            grown = newest.repair_test and newest.repair_test.grown
            goes_on = call.gradual and grown and self._growth_onset_after(newest, now) < grown + WEEK_H
            if goes_on or is_recent(newest, now):
                return newest
        return None

    def _had_alarm(self, call: Call, now: int, is_step: bool) -> bool:
        """Whether this slow rise is that of alarms that have ended."""
        alarms = self.running.alarms
        if is_step:
            return any(alarm.verdict == "dismissed" and (alarm.stopped or 0) > call.onset for alarm in alarms)
        # Brief incidents during a long rise were not that rise.
        covered_h = sum(max((alarm.stopped or 0) - max(alarm.onset, call.onset), 0) for alarm in alarms)
        has_just_ended = any((alarm.ended or 0) > max(call.onset, now - SIZING_H) for alarm in alarms)
        return has_just_ended or covered_h > (now - call.onset) / 3

    def _stands_out(self, onset: int, now: int) -> bool:
        """A young district's rise must last. Until a whole day is known, it must also be far above a morning's peak."""
        past, during = self.running.history.window(onset - WEEK_H, onset), self.running.history.window(onset, now)
        hours_seen = set(past.clock.hour_of_day[np.isfinite(past.flow.value)].tolist())
        if now - onset < 2 or not hours_seen >= set(MORNING):
            return False
        is_far_above = np.nanmax(during.flow.value) > (1 + MAJOR_SHARE) * np.nanmax(past.flow.value)
        return len(hours_seen) == DAY_H or bool(is_far_above)

    def _growth_onset_after(self, alarm: Alarm, now: int) -> int:
        grown = alarm.repair_test and alarm.repair_test.grown
        return growth_onset(self.running.assessment.ahead, now, grown or alarm.raised + SIZING_H)

    def _is_like_dismissed(self, onset: int, flow_lps: float, now: int) -> bool:
        """Whether the last verdict on a rise like this was a dismissal, and this has not yet outlasted that one."""
        for alarm in reversed(self.running.alarms):
            is_as_large = alarm.flow_lps / LIKE_SIZE**2 < flow_lps < alarm.flow_lps * LIKE_SIZE
            is_at_that_time = (onset - alarm.onset + LIKE_H) % DAY_H <= 2 * LIKE_H
            if alarm.verdict_by(now) and is_as_large and is_at_that_time:
                lasted_h = min((alarm.stopped or now) - alarm.onset, DAY_H)
                return alarm.verdict == "dismissed" and now - onset <= lasted_h + LIKE_H
        return False

    def _bound(self, hour: int) -> str | None:
        ahead = self.running.assessment.ahead
        if ahead.is_capped[hour - ahead.clock.start]:
            return "The meter stands at its full scale"
        return "The pressure has collapsed" if hour in self.running.collapsed else None


def _reason(flow_lps: float, baseline: Baseline, after: str, why: str | None) -> str:
    cause = f": {why}" if why else ""
    share = f" ({flow_lps / baseline.mean_lps:.0%} of the mean)" if baseline.mean_lps > 0 else ""
    return f"The flow is {flow_lps:.3g} L/s{share} above the expected after {after}{cause}."
