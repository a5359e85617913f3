"""A district's open alarms: how much each is losing, and when it is over.

They form a stack. Each has its own baseline, which holds the older ones' flow, so the newest is measured against its
baseline while the older ones keep the flow that they had.
"""

from collections.abc import Collection

import numpy as np

from burstwatch.alarms.incident import HELD_H, Alarm, RepairTest
from burstwatch.alarms.losses import Losses, charge
from burstwatch.detect.baseline import Baseline
from burstwatch.detect.history import History
from burstwatch.series.clock import DAY_H, WEEK_H

FLOW_H = 48  # a leak's flow is its mean over this long
STOP_EVIDENCE = 7.0  # natural logarithm of the likelihood ratio that ends an alarm
# The most that one hour may give. It takes three to end a new alarm, and for an old one more than an odd morning.
STOP_HOUR_EVIDENCE, STOP_HOUR_EVIDENCE_OLD, OLD_H = 2.5, 1.0, 4 * DAY_H
STOP_TAIL = 4.0  # degrees of freedom of the errors' Student distribution
PASSED_ODDS, HELD_ODDS = 0.2, 1.7  # what each outcome does to the odds of a burst, in the trials
BRIEF_BURSTS, BRIEF_MEMORY_H = 2, 26 * WEEK_H  # more brief alarms than this are the district's habit, however clear
MISFIT_DAYS = 7
CLEAR_MARGINS = 2.0
LEAST_SHARE = 0.7  # of the flow that raised it


class OpenAlarms:
    def __init__(self, history: History, alarms: list[Alarm], collapsed: Collection[int]) -> None:
        self.history, self.alarms, self.collapsed = history, alarms, collapsed
        self.open = [alarm for alarm in alarms if alarm.ended is None]
        self.losses: Losses = {alarm: {} for alarm in self.open}

    def follow(self, hour: int) -> None:
        """Take in one hour: end what was dismissed or has stopped, and measure what goes on."""
        for alarm in [alarm for alarm in self.open if alarm.verdict_by(hour + 1) == "dismissed"]:
            self._end(alarm, hour, hour, legitimate=True)
        if not self.open:
            return
        newest = self.open[-1]
        test = repair_test_of(newest)
        if hour - newest.raised == HELD_H and not test.stopping:
            newest.weigh(HELD_ODDS)
        excess = test.baseline.excess(self.history, hour, hour + 1)
        charge(self.losses, self.open, hour, excess)
        lps, sigma = float(excess.lps[0]), float(excess.sigma_lps[0])
        if not newest.flow_lps:  # only the pressure has shown it so far
            if lps > CLEAR_MARGINS * test.baseline.margin_lps:
                newest.flow_lps, test.since, test.least_lps = lps, hour, LEAST_SHARE * lps
            elif hour not in self.collapsed:
                self._end(newest, hour, hour + 1, legitimate=False)
            return
        if np.isnan(lps):
            return
        if self.history.full_scale[hour - self.history.clock.start]:  # the excess then falls as use rises
            test.stopping = {}
            self._measure(newest, hour + 1)
            return
        # As a baseline ages it fits some hours of the day badly, and those then say less.
        days = min((hour - test.since) // DAY_H, MISFIT_DAYS)
        if days >= 2:
            same_hour = test.baseline.excess(self.history, hour - days * DAY_H, hour).lps[::DAY_H]
            sigma = max(sigma, float(np.sqrt(np.nansum((same_hour - newest.flow_lps) ** 2) / days)))

        # One cumulative sum for each open alarm weighs "its flow has gone" against "nothing has changed".
        running = max(newest.flow_lps, test.least_lps)
        for alarm in self.open:
            gone = running if alarm is newest else max(alarm.flow_lps, repair_test_of(alarm).least_lps)
            as_before, without = (lps - running) / sigma, (lps - running + gone) / sigma
            gain = (STOP_TAIL + 1) / 2 * np.log((STOP_TAIL + as_before**2) / (STOP_TAIL + without**2))
            evidence, since = test.stopping.pop(str(alarm.raised), (0.0, hour))
            most = STOP_HOUR_EVIDENCE if hour - alarm.onset < OLD_H else STOP_HOUR_EVIDENCE_OLD
            if (evidence := evidence + min(max(float(gain), -2 * most), most)) > 0:
                test.stopping[str(alarm.raised)] = (evidence, since)

        if any(evidence > STOP_EVIDENCE for evidence, _ in test.stopping.values()):
            self._end_likeliest([alarm for alarm in self.open if str(alarm.raised) in test.stopping], hour + 1)
        elif str(newest.raised) not in test.stopping:
            self._measure(newest, hour + 1)

    def add(self, alarm: Alarm, baseline: Baseline, since: int) -> None:
        """Put a new alarm on top, and charge it with the hours since its onset. It fills those from `since` on."""
        if self.open:
            self._measure(self.open[-1], alarm.onset)
        alarm.repair_test = RepairTest(baseline, since, LEAST_SHARE * alarm.flow_lps)
        if alarm.flow_lps:
            self._measure(alarm, alarm.raised)
        self.open.append(alarm)
        self.losses[alarm] = {}
        charge(self.losses, self.open, alarm.onset, baseline.excess(self.history, alarm.onset, alarm.raised))

    def _end_likeliest(self, stopping: list[Alarm], now: int) -> None:
        """End the alarm whose flow best matches the fall."""
        newest = self.open[-1]
        test = repair_test_of(newest)
        since = {alarm: test.stopping[str(alarm.raised)][1] for alarm in stopping}
        after = test.baseline.excess(self.history, max(*since.values(), now - FLOW_H), now).mean()
        alarm = min(stopping, key=lambda alarm: abs(newest.flow_lps - after - alarm.flow_lps))
        self._end(alarm, since[alarm], now, legitimate=False)

    def _end(self, alarm: Alarm, stopped: int, now: int, legitimate: bool) -> None:
        place = self.open.index(alarm)
        if legitimate:  # its flow goes on, so the older leaks must not be charged with it
            for older in map(repair_test_of, self.open[:place]):
                older.baseline = older.baseline.shifted(alarm.flow_lps)
        else:
            for newer in map(repair_test_of, self.open[place + 1 :]):
                newer.baseline = newer.baseline.shifted(-alarm.flow_lps)
        alarm.end(now, stopped)
        brief = [
            one for one in self.alarms if one.is_brief and now - one.raised < BRIEF_MEMORY_H and not one.verdict_by(now)
        ]
        if alarm.outcome_by(now) == "passed" or (alarm in brief and len(brief) > BRIEF_BURSTS and not alarm.is_major):
            alarm.weigh(PASSED_ODDS)
        self.open.remove(alarm)
        for test in map(repair_test_of, self.open):
            test.since, test.stopping = max(stopped, test.since), {}

    def _measure(self, alarm: Alarm, until: int) -> None:
        test = repair_test_of(alarm)
        excess = test.baseline.excess(self.history, max(test.since, until - FLOW_H), until)
        if (flow_lps := excess.mean()) > 0:
            alarm.flow_lps = flow_lps
            alarm.margin_lps = float(np.hypot(test.baseline.margin_lps, excess.standard_error()))


def repair_test_of(alarm: Alarm) -> RepairTest:
    assert alarm.repair_test, "every open alarm has one"
    return alarm.repair_test
