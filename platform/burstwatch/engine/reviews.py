"""Following a district's open flow alarms: the findings on their size, cause and end, and the water that they lose."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from burstwatch.alarms import losses
from burstwatch.alarms.findings import End, Finding, LikelyCause, Size
from burstwatch.alarms.incident import Alarm, RepairTest
from burstwatch.causes import BURST, GROWING, SEASON, SEND
from burstwatch.detect import leaks
from burstwatch.detect.assessment import Assessment
from burstwatch.detect.baseline import PAST_H
from burstwatch.detect.history import History
from burstwatch.detect.leaks import JUDGED_H, SIZING_H, Rise, RiseReview
from burstwatch.detect.protocol import MOST_PROBABLE
from burstwatch.methods import DEFAULT
from burstwatch.series.clock import WEEK_H

ENDS_AT = 0.97  # An alarm ends once it is so probable that the flow has fallen back, or is the season's.
SOON_ENDS_AT = 0.85  # This is enough for a fall that has held, after a recent rise.
RECENT_H = 2 * WEEK_H  # An alarm's rise counts as recent for so long after it was raised, or was last called growing.
SHOWN_SHARE = 0.15  # of the mean flow. In a collapse of pressure, the meters show the burst if the excess is more.

Reviewer = Callable[[Assessment, Rise, Sequence[Rise], int], RiseReview | None]


@dataclass
class OpenAlarms:
    history: History
    assessment: Assessment
    alarms: list[Alarm]  # all of the district's, oldest first
    collapsed: Collection[int] = ()  # the hours in which the district's pressure has collapsed
    review: Reviewer = leaks.review

    def __post_init__(self) -> None:
        self._sort()
        self.losses: losses.Losses = {alarm: {} for alarm in self.open}

    def before(self, onset: int) -> list[Rise]:
        """The leaks of the weeks before a new one's onset. An open one is sized without the hours that held both."""
        earlier = self.leaks(onset - PAST_H)
        for place, leak in enumerate(earlier):
            if not leak.stopped and onset - leak.since <= SIZING_H:
                others = [other for other in earlier if other is not leak]
                excess = leaks.own_excess(self.assessment, leak, others, leak.since, onset)
                earlier[place] = replace(leak, lps=leaks.step_lps(excess) or leak.lps)
        return earlier

    def add(self, alarm: Alarm, earlier: Sequence[Rise]) -> Iterator[Finding]:
        """The hours since its onset held its flow too, so the older alarms are sized and booked again without them."""
        flows_lps = {leak.raised: leak.lps for leak in earlier}
        for older in self.open:
            yield _size(older, alarm.raised, flows_lps.get(older.raised, older.flow_lps), older.margin_lps)
            test = _test(older)
            test.booked = max(min(test.booked or alarm.raised, alarm.onset), older.onset)
        self.open.append(alarm)
        self.losses[alarm] = {}

    def drop_ended(self) -> None:
        if any(alarm.ended for alarm in self.open):
            self._sort()

    def follow(self, now: int) -> Iterator[Finding]:
        """Take in the hour that ends `now`: review each alarm, and find the end of the one that a fall fits best."""
        place, over = now - 1 - self.history.clock.start, {}
        for alarm in self.open:
            if not alarm.flow_lps:
                yield from self._follow_collapse(alarm, now)
            elif now <= _test(alarm).since:
                continue  # The mean of an hour in which it ran for some minutes says little.
            elif found := self.review(self.assessment, _leak(alarm, now), self.leaks(alarm.onset, but=alarm), now):
                yield from _reviewed(alarm, found, now)
                if not found.is_gone:  # So a gap is booked only once the leak is seen to run after it.
                    self._book(alarm, now, found.is_measured)
                if _is_over(alarm, found, now):
                    over[alarm] = found
            elif _test(alarm).booked in (None, now - 1) and np.isfinite(self.history.flow.value[place]):
                is_newest = all(other.ended for other in self.open[self.open.index(alarm) + 1 :])
                self._book(alarm, now, is_measured=is_growing(alarm, now) and is_newest)
        ahead = self.assessment.ahead
        if over and not ahead.is_capped[now - 1 - ahead.clock.start]:  # At full scale the excess falls as use rises.
            alarm, found = min(over.items(), key=lambda one: abs(one[1].left_lps))
            stopped = now - found.hours_stopped() if found.is_gone else now
            if not found.is_gone:
                yield LikelyCause(method=DEFAULT, time=now, alarm=alarm, cause=SEASON, probability=alarm.probability)
            self._book(alarm, stopped, found.is_measured)
            yield End(method=DEFAULT, time=now, alarm=alarm, stopped=stopped)
        self.drop_ended()

    def leaks(self, since: int, but: Alarm | None = None) -> list[Rise]:
        """Those that ran after this hour."""
        rises = self._ended + [_leak(alarm) for alarm in self.open if alarm is not but and _is_leak(alarm)]
        return [rise for rise in rises if not rise.stopped or rise.stopped > since]

    def _sort(self) -> None:
        self.open = [alarm for alarm in self.alarms if alarm.ended is None]
        self._ended = [_leak(alarm) for alarm in self.alarms if alarm.ended and _is_leak(alarm)]

    def _follow_collapse(self, alarm: Alarm, now: int) -> Iterator[Finding]:
        """Only the pressure has shown it so far."""
        test = _test(alarm)
        excess_lps = test.baseline.excess(self.assessment.ahead, now - 1, now).mean()
        if excess_lps > SHOWN_SHARE * abs(test.baseline.mean_lps):
            test.since = now - 1
            yield _size(alarm, now, excess_lps, alarm.margin_lps)
        elif now - 1 not in self.collapsed:
            yield End(method=DEFAULT, time=now, alarm=alarm, stopped=now - 1)

    def _book(self, alarm: Alarm, until: int, is_measured: bool) -> None:
        test, ahead = _test(alarm), self.assessment.ahead
        if (start := max(test.booked or until - 1, ahead.clock.start)) < until:
            others = self.leaks(alarm.onset, but=alarm) if is_measured else []
            excess = leaks.own_excess(self.assessment, _leak(alarm), others, start, until)
            is_dry = ahead.is_dry[start - ahead.clock.start : until - ahead.clock.start]
            self.losses[alarm] |= losses.by_hour(alarm, start, excess, is_dry, is_measured)
            test.booked = until


def _reviewed(alarm: Alarm, found: RiseReview, now: int) -> Iterator[Finding]:
    test, margin_lps = _test(alarm), alarm.margin_lps
    if not found.is_gone and found.is_measured:
        margin_lps = float(np.hypot(test.baseline.margin_lps, found.excess[-SIZING_H:].standard_error()))
    elif not found.is_gone:  # The excess may have drifted by the season or by the leak, so the range takes in both.
        margin_lps = max(margin_lps, float(np.hypot(test.baseline.margin_lps, found.excess.mean() - found.lps)))
    yield _size(alarm, now, found.lps, margin_lps)

    if found.has_grown:
        test.grown = now
    if now - alarm.raised <= JUDGED_H or is_growing(alarm, now):
        has_grown = found.has_grown or alarm.likely_cause == GROWING
        yield LikelyCause(
            method=DEFAULT,
            time=now,
            alarm=alarm,
            cause=GROWING if has_grown and found.cause == BURST else found.cause,
            probability=min(found.leak, MOST_PROBABLE),
            running_probability=found.running_leak,
        )


def _size(alarm: Alarm, now: int, flow_lps: float, margin_lps: float) -> Size:
    return Size(method=DEFAULT, time=now, alarm=alarm, flow_lps=flow_lps, margin_lps=margin_lps)


def _is_over(alarm: Alarm, found: RiseReview, now: int) -> bool:
    """Whether the flow has fallen back or, unless a crew has found the leak, is the season's."""
    ends_at = SOON_ENDS_AT if is_recent(alarm, now) else ENDS_AT
    if found.fall.is_certain or (found.fall.has_held and found.gone > ends_at):
        return True
    gone = found.gone if now - alarm.raised <= SIZING_H else 0.0  # The end of a brief rise need not have held.
    if alarm.verdict_by(now):
        return gone > ENDS_AT
    # A season takes some weeks to hide a real leak. A rise that fades sooner was none, nor was a doubtful one.
    may_fade = is_recent(alarm, now) or alarm.advice != SEND
    return (may_fade and found.fall.has_faded) or gone + found.running_season > ENDS_AT


def _is_leak(alarm: Alarm) -> bool:
    """What was dismissed, or was no leak, is part of the district's own flow."""
    was_dismissed = alarm.ended and alarm.verdict_by(alarm.ended) == "dismissed"
    return bool(alarm.repair_test and alarm.was_leak and not was_dismissed)


def _test(alarm: Alarm) -> RepairTest:
    assert alarm.repair_test, "every flow alarm has one"
    return alarm.repair_test


def is_recent(alarm: Alarm, now: int) -> bool:
    return now - (_test(alarm).grown or alarm.raised) < RECENT_H


def is_growing(alarm: Alarm, now: int) -> bool:
    return _test(alarm).grown is not None and is_recent(alarm, now)


def _leak(alarm: Alarm, now: int | None = None) -> Rise:
    """Whether it is growing or recent matters only for its own review, which is at the hour `now`."""
    test, state = _test(alarm), (is_growing(alarm, now), is_recent(alarm, now)) if now else (False, False)
    return Rise(alarm.onset, test.since, alarm.raised, alarm.stopped, alarm.flow_lps, test.baseline, *state)
