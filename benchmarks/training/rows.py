"""An example as the network's inputs and labels, made by the code that the product runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from benchmarks.training.examples import Case, first_seen, labels
from burstwatch.arrays import Array
from burstwatch.causes import BURST, DRAW, GROWING, LEAKS, SEASON
from burstwatch.detect import network
from burstwatch.detect.assessment import Assessment
from burstwatch.detect.cycling import JUDGED_H, averaged_if_cycling
from burstwatch.detect.forecast import Forecast, forecast
from burstwatch.detect.inputs import Series
from burstwatch.detect.leaks import CAUSES, Rise, RiseReview, own_excess, review_inputs
from burstwatch.detect.rises import rises
from burstwatch.detect.step import AGES
from burstwatch.engine.flow import FlowAlarms
from burstwatch.engine.reviews import OpenAlarms
from burstwatch.methods import DEFAULT
from burstwatch.series.clock import DAY_H, WEEK_H

NO_LABEL = -100  # as PyTorch has it
OFTEN, SELDOM = 0.5, 0.06  # the shares of an open alarm's hours that become rows: of the telling ones, and of the rest
OTHER_CAUSE_WEIGHT = 2.5  # The examples have about so many times as many leaks as a district with one a month.
CLOSING_DELAYS_H = (
    (0, 4, 16, 72),
    (1, 1, 0.4, 0),
)  # the share of alarms that the teacher leaves open so long after the end


def series_of(one: Case) -> tuple[Forecast, Series]:
    history = averaged_if_cycling(one.history, one.history.clock.start + JUDGED_H)
    ahead = forecast(history, None, AGES)
    readings_lps = history.fine.every(60 // one.per_hour) if history.fine else history.flow.value[:, None]
    return ahead, Series.of(history, ahead, readings_lps)


def event_rows(one: Case, ahead: Forecast, series: Series, rng: Generator) -> dict[str, Array]:
    """For each hour: its inputs, and the inputs and the label at its end and at one reading within it."""
    hours = np.arange(len(ahead.clock))
    per_hour = series.readings.shape[1]
    reading = rng.integers(max(per_hour - 1, 1), size=len(hours))
    is_read = np.isfinite(ahead.flow) | (np.isfinite(series.readings).any(axis=1) & ~ahead.is_dry)
    is_within = np.isfinite(series.readings[hours, reading]) & (per_hour > 1)
    label_within = labels(one, is_read, hours + (reading + 1) / per_hour)
    return {
        "hourly": series.hourly_inputs().astype(np.float16),
        "at_end": series.closing_inputs().astype(np.float16),
        "within": series.reading_inputs(hours, reading).astype(np.float16),
        "label_at_end": np.where(is_read, labels(one, is_read, hours + 1.0), NO_LABEL).astype(np.int8),
        "label_within": np.where(is_within, label_within, NO_LABEL).astype(np.int8),
    }


def leak_rows(one: Case, ahead: Forecast, series: Series, rng: Generator) -> dict[str, Array]:
    """The example is watched with the weights in use, and a teacher who knows the truth ends the alarms."""
    start = ahead.clock.start
    assessment = Assessment(start, ahead, series, network.remember(series.hourly_inputs()))
    teacher, calls = Teacher(one, rng), dict(rises(assessment, start, threshold=0.0))
    policy = FlowAlarms(OpenAlarms(one.history, assessment, [], review=teacher))
    for hour in range(start, ahead.clock.end):
        if policy.running.open or hour in calls:
            policy.observe(hour, {DEFAULT: calls[hour]} if hour in calls else {}, [DEFAULT], calls.get(hour))
    return {
        name: np.array(column)
        for name, column in zip(("hour", "inputs", "label", "weight"), zip(*teacher.rows, strict=True), strict=False)
    }


@dataclass(frozen=True)
class Truth:
    cause: str | None  # None for a rise of the real flow that may well be a real leak, and so teaches nothing
    gone: float  # the hour from which the flow is back
    closed: float  # the hour at which the teacher says so


@dataclass
class Teacher:
    case: Case
    rng: Generator
    rows: list[tuple[int, Array, int, float]] = field(default_factory=list)
    truths: dict[int, Truth] = field(default_factory=dict)  # by the hour at which the alarm was raised
    claimed: set[object] = field(default_factory=set)  # the bursts that have an alarm

    def __call__(self, assessment: Assessment, leak: Rise, others: Sequence[Rise], now: int) -> RiseReview | None:
        place = now - 1 - assessment.start
        if np.isnan(assessment.series.error[place]):
            return None
        if leak.raised not in self.truths:
            self.truths[leak.raised] = self._truth(assessment, leak, others)
        truth = self.truths[leak.raised]
        is_gone, is_closed = now > truth.gone + 0.5, now >= truth.closed
        is_telling = now - leak.raised < AGES or assessment.series.steps.fall_by_size[place].sum() > 1000
        chance = OFTEN if is_telling else SELDOM
        is_row = truth.cause and self.rng.random() < (OFTEN if is_gone else chance)
        if not (is_row or is_closed):
            return None
        inputs, found = review_inputs(assessment, leak, others, now)
        if is_row:
            # The hours after the end are taken more often, and fewer alarms live to see them. The weight undoes both.
            weight = chance / OFTEN / max(np.interp(now - truth.gone, *CLOSING_DELAYS_H), 0.3) if is_gone else 1.0
            weight *= 1.0 if truth.cause == BURST else OTHER_CAUSE_WEIGHT
            self.rows.append(
                (place, inputs.astype(np.float16), is_gone * len(CAUSES) + CAUSES.index(truth.cause), weight)
            )
        found, has_fallen = (
            replace(found, fall=replace(found.fall, has_held=True, is_certain=False)),
            is_closed and is_gone,
        )
        found.probabilities[
            int(has_fallen), CAUSES.index((truth.cause or BURST) if has_fallen else SEASON if is_closed else BURST)
        ] = 1
        return found

    def _truth(self, assessment: Assessment, leak: Rise, others: Sequence[Rise]) -> Truth:
        start, is_read = assessment.start, np.isfinite(assessment.ahead.flow)
        onset, raised = leak.onset - start, leak.raised - start
        running = [one for one in self.case.incidents if one.start < raised and one.end > raised - 3]
        leaks = [
            one
            for one in running
            if one.cause in LEAKS and one not in self.claimed
            if one.cause == GROWING or first_seen(one, is_read) > onset - 2 * DAY_H
        ]
        delay_h = float(np.interp(self.rng.random(), CLOSING_DELAYS_H[1][::-1], CLOSING_DELAYS_H[0][::-1]))
        if leaks:
            its = max(leaks, key=lambda one: one.start)
            self.claimed.add(its)
            return Truth(BURST, start + its.end, start + its.end + delay_h)
        other = max((one for one in running if one.cause not in LEAKS), key=lambda one: one.start, default=None)
        if other and other.cause != SEASON and other.start > onset - DAY_H:
            return Truth(other.cause, start + other.end, start + other.end + delay_h)
        cause, gone = self._in_hindsight(assessment, leak, others)
        closed = min(gone + delay_h, leak.raised + self.rng.uniform(3, 14) * DAY_H)
        if other and other.cause == SEASON:
            # Were these all closed early, the network would learn that an old alarm is never the season's.
            cause, gone = SEASON, min(gone, start + other.end)
            closed = min(gone + delay_h, leak.raised + self.rng.uniform(3, 42) * DAY_H)
        return Truth(cause, gone, closed)

    def _in_hindsight(self, assessment: Assessment, leak: Rise, others: Sequence[Rise]) -> tuple[str | None, float]:
        """A rise that nothing added explains is the district's own. It is gone once the next day shows little of it."""
        end = min(leak.raised + 2 * WEEK_H, assessment.ahead.clock.end)
        excess = own_excess(assessment, leak, others, leak.raised, end)
        for one in self.case.incidents:  # The leaks that begin later are no part of it.
            if one.cause in LEAKS and one.start >= leak.raised - assessment.start:
                excess.lps[
                    int(one.start) + assessment.start - leak.raised : int(one.end) + 1 + assessment.start - leak.raised
                ] = np.nan
        for later in range(0, end - leak.raised):
            if max(excess[later : later + 3].mean(), excess[later : later + DAY_H].mean()) < leak.lps / 3:
                is_brief = leak.raised + later - leak.onset <= DAY_H / 2
                # One that held for longer and then fell at once may have been a real burst.
                fell_at_once = later >= DAY_H / 2 and excess[max(later - 2 * DAY_H, 0) : later].mean() > 0.8 * leak.lps
                return (DRAW if is_brief else None if fell_at_once else SEASON), leak.raised + later
        return None, np.inf
