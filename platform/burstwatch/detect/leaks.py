"""What has become of a rise in flow: how large it is, whether it has gone, and what caused it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array
from burstwatch.causes import BURST, OTHER_CAUSES, SEASON
from burstwatch.compiled import compiled
from burstwatch.detect import network
from burstwatch.detect.assessment import Assessment
from burstwatch.detect.baseline import Baseline, Excess, known_count
from burstwatch.detect.falls import LEFT_SHARE, Fall
from burstwatch.detect.inputs import LEAST_EVIDENCE, asinh
from burstwatch.detect.step import SHARES
from burstwatch.series.clock import DAY_H, WEEK_H

CAUSES = (BURST, *OTHER_CAUSES)  # of a rise. Here a burst stands for any leak.
LEAK_COLUMN, SEASON_COLUMN = CAUSES.index(BURST), CAUSES.index(SEASON)
RUNNING, GONE = 0, 1
SIZING_H = 2 * DAY_H  # A step is measured for so long. Later it could not be told from the season, so it stays.
JUDGED_H = WEEK_H  # Its cause is judged for so long after it was raised. Later days say no more about its start.
LEAK_UNLESS = 0.25  # It is called a leak unless that is less probable than this.
REVIEW_EVERY_H = 5  # Later an alarm is reviewed so often, and whenever the step test favours a fall of its size.
FALL_SIGN = 3.0  # The step test favours a fall once the logarithm of its Bayes factor is above this.
OTHERS_SHARE = 0.1  # of the other open alarms' flows. They may be out by so much, which could pass for a fall.
GROWN = 1.5  # A recent leak whose excess has become so many times its flow has grown, though no rise was called.
STILL_GROWING = -1.0  # While a further rise has these log odds, a growing leak's flow follows the excess upwards.
NO_ONSET_INPUTS = (0.0,) * 5  # for a leak that is old
FOREVER = 2**62
SPANS_H = np.array([(1, 0), (3, 0), (6, 0), (12, 0), (24, 0), (48, 0), (48, 24), (96, 48), (168, 96)])  # hours ago


@dataclass(slots=True)
class Rise:
    """An alarm, as the detector is shown it."""

    onset: int
    since: int  # its first whole hour
    raised: int
    stopped: int | None
    lps: float
    baseline: Baseline
    is_growing: bool
    is_recent: bool = False  # It was raised, or has grown, in the last weeks.

    @property
    def hours(self) -> range:
        return range(self.onset, self.stopped or FOREVER)


@dataclass(slots=True)
class RiseReview:
    """What the detector finds of an open alarm at the end of an hour."""

    probabilities: Array  # (running or gone, cause)
    lps: float  # its flow
    is_measured: bool  # The excess is the leak's own flow in this hour. Else it keeps the flow that it had.
    has_grown: bool
    excess: Excess  # of its last week at most, without the other leaks
    fall: Fall

    @property
    def cause(self) -> str:
        """Another cause books no loss, so naming one takes more than even odds."""
        return BURST if self.leak > LEAK_UNLESS else CAUSES[int(self.probabilities.sum(axis=0).argmax())]

    @property
    def leak(self) -> float:
        """The probability that it is or was a leak."""
        return self.running_leak + self.probabilities.item(GONE, LEAK_COLUMN)

    @property
    def running_leak(self) -> float:
        return self.probabilities.item(RUNNING, LEAK_COLUMN)

    @property
    def running_season(self) -> float:
        return self.probabilities.item(RUNNING, SEASON_COLUMN)

    @property
    def gone(self) -> float:
        return float(sum(self.probabilities[GONE].tolist()))

    @property
    def is_gone(self) -> bool:
        return self.fall.is_certain or self.gone > 0.5

    @property
    def left_lps(self) -> float:
        """The excess of the last hours."""
        return self.excess[-3:].mean()

    def hours_stopped(self) -> int:
        """How long ago the fall came: the change point of greatest likelihood for a step down of its own size."""
        halfway_lps = min(self.left_lps, LEFT_SHARE * self.lps) + self.lps / 2
        above = self.excess.weight * np.clip(np.nan_to_num(self.excess.lps) - halfway_lps, -self.lps, self.lps)
        return len(above) - 1 - int(np.argmax(np.cumsum(above)))


def own_excess(assessment: Assessment, leak: Rise, others: Sequence[Rise], start: int, end: int) -> Excess:
    """The flow above the leak's baseline, with the other leaks as they were when that baseline was taken."""
    excess = leak.baseline.excess(assessment.ahead, start, end)
    start = end - len(excess.lps)
    in_baseline_lps = 0.0
    for other in others:
        stop = other.stopped or FOREVER
        if other.onset < leak.onset and leak.since < stop:
            in_baseline_lps += other.lps
        if stop > start:
            excess.lps[max(other.onset - start, 0) : stop - start] -= other.lps
    if in_baseline_lps:
        excess.lps += in_baseline_lps
    return excess


def step_lps(excess: Excess) -> float:
    """The size of greatest likelihood for a step at the first hour, which may have ended at any later one."""
    return _step_lps(excess.lps, excess.sigma_lps)


@compiled
def _step_lps(excess: Array, sigma: Array) -> float:
    weight = total = best_score = best_lps = 0.0
    for place in range(len(excess)):
        if np.isfinite(excess[place]):
            weight += 1 / sigma[place] ** 2
            total += excess[place] / sigma[place] ** 2
            score = total / math.sqrt(weight + 1e-18)
            if score > best_score:
                best_score, best_lps = score, total / weight
    return best_lps


@compiled
def _fall_evidence(fall_by_size: Array, place: int, share: float) -> float:
    """The logarithm of the Bayes factor for a recent fall by this share of the mean flow, between the sizes tried."""
    position = math.log(share / SHARES[0]) / math.log(SHARES[1] / SHARES[0]) if share > SHARES[0] else 0.0
    position = min(position, len(SHARES) - 1.0)
    size = min(int(position), len(SHARES) - 2)
    below = math.log(fall_by_size[size, place] + LEAST_EVIDENCE)
    above = math.log(fall_by_size[size + 1, place] + LEAST_EVIDENCE)
    return below + (position - size) * (above - below)


@compiled
def _shares_left(excess: Array, sigma: Array, lps: float, usual: Array, level: Array) -> list[float]:
    """The share of the leak's flow that is left in each span: by all hours, by the quiet ones and by the busy ones."""
    count = len(excess)
    totals, weights = np.zeros((count + 1, 3)), np.zeros((count + 1, 3))  # of the last so many hours
    for ago in range(count):
        place = count - 1 - ago
        is_read, is_busy = not np.isnan(excess[place]), usual[place] > level[place]
        share = min(max(excess[place] / lps, -6.0), 6.0) if is_read else 0.0
        precision = is_read / sigma[place] ** 2
        by_kind = precision, precision * (not is_busy), 1.0 * (is_read and is_busy)
        for kind in range(3):
            totals[ago + 1, kind] = totals[ago, kind] + by_kind[kind] * share
            weights[ago + 1, kind] = weights[ago, kind] + by_kind[kind]
    shares = []
    for kind in range(3):
        for span in range(len(SPANS_H)):
            farthest, nearest = min(SPANS_H[span, 0], count), min(SPANS_H[span, 1], count)
            weight = weights[farthest, kind] - weights[nearest, kind]
            shares.append((totals[farthest, kind] - totals[nearest, kind]) / weight if weight > 0 else 0.5)
    return shares


@compiled
def _onset_inputs(onset: int, end: int, lps: float, opposite: Array, steps: tuple[Array, Array]) -> tuple[float, ...]:
    """Whether other districts fell by as much, and the evidence for one step and for more use, by the place `end`."""
    rise_by_age, use_by_age = steps
    next_hour = min(onset + 1, end - 1)
    lesser_fall = max(opposite[onset, 0], opposite[next_hour, 0]) / lps
    greater_fall = max(opposite[onset, 1], opposite[next_hour, 1]) / lps
    about_then = any_rise = any_use = LEAST_EVIDENCE
    for age in range(len(rise_by_age)):
        any_rise += rise_by_age[age, end - 1]
        any_use += use_by_age[age, end - 1]
        if abs(age - (end - 1 - onset)) <= 1:
            about_then += rise_by_age[age, end - 1]
    as_step = math.log(about_then)
    over_rise, over_use = as_step - math.log(any_rise), as_step - math.log(any_use)
    return asinh(2 * lesser_fall), asinh(2 * greater_fall), asinh(as_step / 4), asinh(over_rise), asinh(over_use)


@compiled
def _like_use(excess_lps: Array, flow_lps: Array, leak_lps: float) -> tuple[float, float]:
    """How the excess goes with the expected flow. More use is in proportion to it, and a leak is not.

    Returns twice their correlation, and what their regression line leaves of the leak's flow where none is expected.
    """
    count = known_count(excess_lps)
    if count < DAY_H / 2:
        return 0.0, 0.0
    mean_excess = mean_expected = 0.0
    for place in range(len(excess_lps)):
        if np.isfinite(excess_lps[place]):
            mean_excess += excess_lps[place] * (1 / count)
            mean_expected += (flow_lps[place] - excess_lps[place]) * (1 / count)
    of_excess = of_expected = 1e-12 * (count - 1)
    shared = 0.0
    for place in range(len(excess_lps)):
        if np.isfinite(excess_lps[place]):
            excess, expected = excess_lps[place] - mean_excess, flow_lps[place] - excess_lps[place] - mean_expected
            of_excess += excess * excess
            of_expected += expected * expected
            shared += excess * expected
    steady_share = (mean_excess - shared / of_expected * mean_expected) / leak_lps
    return 2 * shared / math.sqrt(of_excess * of_expected), asinh(min(max(steady_share, -6.0), 6.0))


@compiled
def _inputs(
    week: tuple[Array, ...],
    scales: tuple[float, ...],
    falls: tuple[Array, int],
    ages_h: tuple[int, ...],
    counts: tuple[int, ...],
    of_onset: tuple[float, ...],
) -> Array:
    excess, sigma, flow, usual, level = week
    lps, mean_lps, margin_lps, noise_lps = scales
    fall_by_size, place = falls
    inputs = _shares_left(excess, sigma, lps, usual, level)
    for span in range(len(inputs)):
        inputs[span] = asinh(2 * inputs[span] - 1)
    for multiple in (0.5, 1.0, 2.0):
        inputs.append(asinh(_fall_evidence(fall_by_size, place, multiple * lps / mean_lps) / 2))
    for scale_lps in (mean_lps / 5, margin_lps, sigma[-1], noise_lps):
        inputs.append(np.log(lps / scale_lps) / 2)
    for age_h in ages_h:
        inputs.append(np.log(1.0 + age_h) / 2)
    for count in counts:
        inputs.append(float(count))
    inputs.append(known_count(excess[-DAY_H:]) / DAY_H)
    for value in of_onset + _like_use(excess[-SIZING_H:], flow[-SIZING_H:], lps) + _like_use(excess, flow, lps):
        inputs.append(value)
    return np.array(inputs)


def review_inputs(assessment: Assessment, leak: Rise, others: Sequence[Rise], now: int) -> tuple[Array, RiseReview]:
    """The network's inputs for the hour that ends `now`, and the review as far as it needs no network."""
    place, baseline = now - 1 - assessment.start, leak.baseline
    excess = own_excess(assessment, leak, others, max(leak.onset, now - WEEK_H), now)
    is_newest = not any(other.onset > leak.onset and not other.stopped for other in others)
    lps, is_measured = leak.lps, is_newest and (leak.is_growing or now - leak.since <= SIZING_H)
    has_grown = False
    if is_measured and now - leak.since <= SIZING_H:
        measured_lps = step_lps(excess[max(len(excess.lps) - (now - leak.since), 0) :])
        lps = measured_lps if measured_lps > LEFT_SHARE * lps else lps  # Less is the noise after a leak that is over.
    elif is_measured and assessment.log_odds[place] > STILL_GROWING:
        lps = max(lps, excess[-DAY_H:].mean())
    elif is_newest and leak.is_recent and excess[-SIZING_H:].mean() > GROWN * lps + 2 * baseline.margin_lps:
        lps, is_measured, has_grown = excess[-DAY_H:].mean(), True, True

    ahead, series, running = assessment.ahead, assessment.series, [other for other in others if not other.stopped]
    hours = slice(now - len(excess.lps) - ahead.clock.start, now - ahead.clock.start)
    week = excess.lps, excess.sigma_lps, ahead.flow[hours], ahead.usual[hours], ahead.level[hours]
    scales = float(lps), series.mean.item(place), float(baseline.margin_lps), series.noise.item(place)
    ages_h = int(now - leak.onset), int(leak.raised - leak.onset), int(now - leak.raised)
    counts = int(leak.is_growing), int(not is_newest), len(running)
    onset = leak.onset - assessment.start
    of_onset: tuple[float, ...] = NO_ONSET_INPUTS
    if now - leak.onset <= JUDGED_H and onset >= 0:
        steps = series.steps.rise_by_age.T, series.steps.use_by_age.T
        of_onset = _onset_inputs(onset, min(place + 1, onset + DAY_H), float(lps), series.opposite, steps)
    inputs = _inputs(week, scales, (series.steps.fall_by_size.T, place), ages_h, counts, of_onset)

    margin_lps = baseline.margin_lps + OTHERS_SHARE * sum(other.lps for other in running)
    fall = Fall.of(excess, lps, margin_lps, now - leak.raised)
    return inputs, RiseReview(np.zeros((2, len(CAUSES))), lps, is_measured, has_grown, excess, fall)


def is_due(assessment: Assessment, raised: int, lps: float, now: int) -> bool:
    """Whether the hour that ends `now` has a reading and a supply, and either the leak's turn or a sign of a fall."""
    place, series = now - 1 - assessment.start, assessment.series
    if math.isnan(series.error.item(place)):
        return False
    if now - raised <= SIZING_H or (now - raised) % REVIEW_EVERY_H == 0:
        return True
    return _fall_evidence(series.steps.fall_by_size.T, place, lps / series.mean.item(place)) > FALL_SIGN


def review(assessment: Assessment, leak: Rise, others: Sequence[Rise], now: int) -> RiseReview | None:
    """None if the hour that ends `now` has nothing to tell."""
    if not is_due(assessment, leak.raised, leak.lps, now):
        return None
    inputs, found = review_inputs(assessment, leak, others, now)
    memory = assessment.memory[now - 1 - assessment.start, :1]
    found.probabilities = network.decide("leaks", memory, inputs[None]).reshape(2, -1)
    return found
