"""What the network is shown of a district. Every input is free of units, and rests on the past alone."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.compiled import compiled
from burstwatch.detect.forecast import OUTLIER, Forecast
from burstwatch.detect.history import History
from burstwatch.detect.network import Floats
from burstwatch.detect.step import AGES, StepTest, find_steps
from burstwatch.series.balance import NIGHT_ENDS
from burstwatch.series.clock import DAY_H, WEEK_H
from burstwatch.series.lags import carried, delayed, lagged_mean, running_means, trailing_max, trailing_means

AGE_BANDS_H = (0, 2, 5, 10, 19, AGES)  # The network says in which of these spans of hours ago a burst began.
JUMP_FROM_H = (2, 4)  # A jump is measured from the mean excess of these hours ago, which are before a burst's first.
MEANS_H = (6, 12, 24)  # A pump's flow shows a leak only in its mean over some hours.
TREND_WEEKS = (1, 2, 4, 7)
RECORD_DAYS = 28  # A jump is compared with the highest ones at that time of so many days.
LARGEST_INPUT = 8.0
LEAST_EVIDENCE = 1e-4  # It is added to a Bayes factor before its logarithm is taken.


@dataclass(frozen=True)
class Series:
    """The series that the inputs come from, with a row for each hour. Flows are in L/s."""

    error: Array  # These four are the forecast's.
    sigma: Array
    signature: Array
    mean: Array
    use: Array  # the usual flow above the night's, as a multiple of its mean
    excess: Array  # (hour, reference): the flow less what the usual, and each of some earlier days, would give
    readings: Array  # (hour, reading): each reading less the usual
    records: Array  # (hour, record): the highest jumps of the past weeks
    sudden: Array  # the sharpest rise within the hour, less the usual one. NaN if readings are too far apart.
    opposite: Array  # (hour, 2): the two greatest falls among the other districts
    noise: Array  # sigma's mean over the last day
    mean_noise: Array  # (hour, span): the usual size of the mean excess over each of `MEANS_H`
    known_before: Array  # (hour, input): inputs that are known when the hour begins
    known_after: Array  # (hour, input): those that need the hour's end, and that a burst's first day does not move

    @classmethod
    def of(cls, history: History, ahead: Forecast, readings_lps: Array, first: int = 0) -> "Series":
        """For the hours from the place `first` on. The earlier ones are only their past.

        `readings_lps` is the balance at its meters' own step, as (hour, reading).
        """
        clock, flow, usual, wanted = ahead.clock, ahead.flow, ahead.usual, slice(first, None)
        noise = running_means(ahead.sigma, DAY_H, 0)
        learned = np.where(clock.among(history.planned), np.nan, flow)
        deseasoned = learned - usual + ahead.level
        references = [
            usual,
            usual - ahead.level + running_means(deseasoned, 3, 1, clock.hour_of_day),
            usual - ahead.level + delayed(running_means(deseasoned, DAY_H, 0), DAY_H),
            running_means(learned, 1, 1, clock.hour_of_day),
            running_means(learned, 1, 1, clock.hour_of_week),
        ]
        sudden = history.within_hour["rise"].excess if history.within_hour else np.full(len(clock), np.nan)
        # On a district's first weekend the usual flow is still a working day's, so its jumps are no records.
        is_first_weekend = clock.weekend & np.isnan(references[-1])
        is_telling = np.isfinite(learned) & ~ahead.is_guessed & ~is_first_weekend
        rise = np.fmax(np.fmax(_jump(learned - usual), sudden), 0)
        records = _records(np.where(is_telling, rise, 0.0), first)
        falls = np.zeros((2 + len(history.peers), len(clock) - first))
        for row, peer in enumerate(history.peers.values()):
            falls[row] = -_jump(peer.excess)[wanted]
        falls[np.isnan(falls)] = 0.0

        use = usual + 0.9 * trailing_max(-usual, DAY_H)
        mean_noises = [_usual_size(trailing_means(learned - references[2], span_h), noise) for span_h in MEANS_H]
        known_after = [ahead.is_dry[wanted], *ahead.peers[wanted].T, *_trends(ahead, noise, wanted)]
        return cls(
            error=ahead.error[wanted],
            sigma=ahead.sigma[wanted],
            signature=ahead.signatures[ahead.signature_row[wanted]],
            mean=ahead.mean[wanted],
            use=(use / (lagged_mean(use, 0, DAY_H - 1) + noise / 10))[wanted],
            excess=_columns([flow[wanted] - reference[wanted] for reference in references]),
            readings=_over_usual(readings_lps, usual, wanted),
            records=records,
            sudden=sudden[wanted],
            opposite=_columns(np.sort(falls, axis=0)[-2:]),
            noise=noise[wanted],
            mean_noise=_columns([one[wanted] for one in mean_noises]),
            known_before=_columns(_known_before(history, ahead, noise, records, wanted)),
            known_after=_columns(known_after),
        )

    def with_burst(self, lps: float, end: int) -> "Series":
        """The day before the place `end` with a burst in it, after the hours that its inputs look back on.

        The forecast is linear, so the burst is simply added.
        """
        hours = slice(max(end - DAY_H - AGES, 0), end)
        cut = {name: getattr(self, name)[hours] for name in FIELDS}
        surprise_lps = lps * cut["signature"][-DAY_H:].diagonal()
        for name, added_lps in (("error", surprise_lps), ("excess", lps), ("readings", lps)):
            cut[name] = cut[name].copy()
            cut[name][-DAY_H:] += added_lps
        return Series(**cut)

    @cached_property
    def steps(self) -> StepTest:
        return find_steps(self.error, self.sigma, self.signature, self.mean, self.use)

    @cached_property
    def leaps(self) -> Array:
        """(hour, reading): how far each reading's excess lies above that of the hours before."""
        return self.readings - self._before[:, None]

    @cached_property
    def _before(self) -> Array:
        return _excess_before(self.excess[:, 0].copy())

    def hourly_inputs(self, first: int = 0) -> Floats:
        """(hour, input): for the network's memory, at the end of each hour from the place `first` on."""
        steps = self.steps
        evidence = steps.rise_by_age.T, steps.rise_lps.T, steps.fall_by_size.T, steps.use_by_age.T
        by_hour = self.error, self.sigma, self.mean, self.sudden, self.noise, self._before
        tables = self.excess, self.records, self.opposite, self.mean_noise, self.known_before, self.known_after
        return _hourly_inputs(evidence, by_hour, tables, first)

    def reading_inputs(self, hours: Indices, readings: Indices) -> Floats:
        """(row, input): for the network's decision at the end of each of these readings, of these hours."""
        by_hour = self.sigma, self.mean, self.noise
        return _reading_inputs(self.leaps, by_hour, self.records, self.known_before, hours, readings)

    def closing_inputs(self, first: int = 0) -> Floats:
        """The same for the last reading of each hour from the place `first` on."""
        hours = np.arange(first, len(self.error))
        return self.reading_inputs(hours, np.full(len(hours), self.readings.shape[1] - 1))


FIELDS = [field.name for field in fields(Series)]


@compiled
def _hourly_inputs(
    steps: tuple[Array, ...], by_hour: tuple[Array, ...], tables: tuple[Array, ...], first: int
) -> Floats:
    rise_by_age, rise_lps, fall_by_size, use_by_age = steps  # Hours are their last axis.
    errors, sigmas, means, suddens, noises, before = by_hour
    excesses, records, opposite, mean_noises, known_before, known_after = tables
    over_day_before = excesses[:, 2].copy()
    recent = [trailing_means(over_day_before, span_h) for span_h in MEANS_H]
    inputs = []
    for hour in range(first, len(errors)):
        error, sigma, mean, sudden, noise = errors[hour], sigmas[hour], means[hour], suddens[hour], noises[hour]
        excess, jump = excesses[hour], excesses[hour, 0] - before[hour]
        as_step, as_use, as_fall, likeliest_age = _log_evidence(rise_by_age, use_by_age, fall_by_size, hour)
        # A transfer is a fall in another district that is as large as the rise in this one.
        mismatch = min(abs(opposite[hour, 0] - jump), abs(opposite[hour, 1] - jump)) / (abs(jump) + noise)

        for span in range(len(MEANS_H)):
            inputs.append(asinh(recent[span][hour] / mean_noises[hour, span] / 2))
        for over_reference in excess:
            inputs.append(asinh(over_reference / noise / 2))
        for scaled in (sudden / noise / 2, error / sigma, excess[1] / sigma, 8 * error / mean, 8 * excess[2] / mean):
            inputs.append(asinh(scaled))
        for evidence in as_step:
            inputs.append(asinh(evidence / 2))
        for evidence in as_use:
            inputs.append(asinh(evidence / 2))
        inputs.append(asinh(as_fall / 2))
        for pair in range(len(as_use)):
            inputs.append(asinh(as_step[2 * pair] - as_use[pair]))
        for record in records[hour]:
            inputs.append(asinh(jump / (record + noise)))
        inputs.append(np.log(10 * rise_lps[likeliest_age, hour] / mean))
        inputs.append(np.log(1.0 + likeliest_age) / 2)
        inputs.append(np.minimum(mismatch, 1.0))
        inputs.append(1.0 * np.isnan(error))
        inputs.append(1.0 * np.isnan(sudden))
        inputs.append(asinh(excess[0] / mean))
        for mean_noise in mean_noises[hour]:
            inputs.append(np.log(mean_noise / noise))
        for known in known_before[hour]:
            inputs.append(known)
        for known in known_after[hour]:
            inputs.append(known)
    return _bounded(inputs, len(errors) - first)


@compiled
def _log_evidence(rise_by_age: Array, use_by_age: Array, fall_by_size: Array, hour: int) -> tuple[Any, ...]:
    """Of a step in each band of ages, of more use in each pair of bands, and of a fall. Then a step's likeliest age."""
    bands = len(AGE_BANDS_H) - 1
    as_step, as_use, as_fall = np.zeros(bands), np.zeros((bands + 1) // 2), 0.0
    band = likeliest_age = 0
    for age in range(AGES):
        if age == AGE_BANDS_H[band + 1]:
            band += 1
        as_step[band] += rise_by_age[age, hour]
        as_use[band // 2] += use_by_age[age, hour]
        if rise_by_age[age, hour] > rise_by_age[likeliest_age, hour]:
            likeliest_age = age
    for size in range(len(fall_by_size)):
        as_fall += fall_by_size[size, hour] / len(fall_by_size)
    for factors in (as_step, as_use):
        for place in range(len(factors)):
            factors[place] = np.log(factors[place] + LEAST_EVIDENCE)
    return as_step, as_use, np.log(as_fall + LEAST_EVIDENCE), likeliest_age


@compiled
def _reading_inputs(
    leaps: Array, by_hour: tuple[Array, ...], records: Array, known_before: Array, hours: Indices, readings: Indices
) -> Floats:
    sigma, mean, noise = by_hour
    count, leap = leaps.shape[1], leaps.ravel()
    inputs = []
    for row in range(len(hours)):
        hour, reading = hours[row], readings[row]
        now = hour * count + reading
        held_for_two = held_for_four = np.inf  # the lowest leap of the last so many readings
        for ago in range(min(4, now + 1)):
            held_for_four = min(held_for_four, 0.0 if np.isnan(leap[now - ago]) else leap[now - ago])
            if ago < 2:
                held_for_two = held_for_four

        for lps in (leap[now], leap[now - 1] if now else np.nan, held_for_two, held_for_four):
            inputs.append(asinh(lps / mean[hour]))
            inputs.append(asinh(lps / (4 * sigma[hour])))
            for record in records[hour]:
                inputs.append(asinh(lps / (record + noise[hour])))
        inputs.append(1.0 * np.isnan(leap[now]))
        inputs.append((reading + 1) / count)
        inputs.append(1.0 * (reading + 1 == count))
        inputs.append(np.log(count))
        for known in known_before[hour]:
            inputs.append(known)
    return _bounded(inputs, len(hours))


@compiled
def asinh(x: float) -> float:
    """By its definition, which is quicker than the C library's."""
    return math.copysign(math.log(abs(x) + math.sqrt(x * x + 1)), x)


@compiled
def _bounded(inputs: list[float], rows: int) -> Floats:
    """The inputs of successive rows as a table, with 0 in place of what is not known."""
    table = np.empty((rows, len(inputs) // max(rows, 1)), np.float32)
    cells = table.ravel()
    for place, value in enumerate(inputs):
        cells[place] = 0.0 if np.isnan(value) else min(max(value, -LARGEST_INPUT), LARGEST_INPUT)
    return table


def _columns(columns: Any) -> Array:
    """(hour, column), in the one layout that the loops are compiled for."""
    return np.array(columns, np.float64).T.copy()


def _known_before(history: History, ahead: Forecast, noise: Array, records: Array, wanted: slice) -> list[Any]:
    clock = ahead.clock
    angle = 2 * np.pi * clock.hour_of_day[wanted] / DAY_H
    is_clock_change = np.zeros(len(clock))
    is_clock_change[1:] = (clock.hour_of_day[1:] - clock.hour_of_day[:-1]) % DAY_H != 1
    on_rest_days = np.where(clock.weekday == clock.rest_weekday, ahead.usual, np.nan)
    rest_day = running_means(on_rest_days, 1, 0, clock.hour_of_day)[wanted]
    hour_before = delayed(ahead.usual, 1, ahead.usual[0])[wanted]
    usual, mean, noise = ahead.usual[wanted], ahead.mean[wanted], noise[wanted]
    return [
        *(np.sin(angle), np.cos(angle), clock.weekend[wanted], clock.holiday[wanted], ahead.is_guessed[wanted]),
        lagged_mean(is_clock_change, 0, 3 * DAY_H)[wanted] > 0,
        lagged_mean(1.0 * np.isfinite(history.flow.value), 1, 2 * WEEK_H)[wanted],
        *(np.log(ahead.sigma[wanted] / noise), np.log(25 * noise / mean) / 2, np.arcsinh(usual / mean - 1)),
        np.arcsinh((usual - hour_before) / noise) / 2,
        np.arcsinh((rest_day - usual) / noise) / 2,
        *np.arcsinh(records.T / mean),
    ]


def _excess_before(excess: Array) -> Array:
    return lagged_mean(carried(excess, 0.0), *JUMP_FROM_H)


def _jump(excess: Array) -> Array:
    return excess - _excess_before(excess)


def _usual_size(values: Array, noise: Array) -> Array:
    """That of the last weeks, as it was known a day ago."""
    size = np.minimum(np.abs(values), OUTLIER * noise)
    return np.fmax(delayed(running_means(size, 3 * WEEK_H, 0), DAY_H), noise / 20)


def _records(rise: Array, first: int) -> Array:
    """(hour, 3), from the place `first` on: the highest rises before each hour.

    They are the second highest and the highest at about this time of day in four weeks, and the highest in one week.
    """
    records = _two_highest(trailing_max(rise, 3), first)
    records[:, 2] = delayed(trailing_max(rise, WEEK_H), DAY_H, 0.0)[first:]
    return records


@compiled
def _two_highest(about_then: Array, first: int) -> Array:
    records = np.zeros((len(about_then) - first, 3))
    for hour in range(first, len(about_then)):
        highest = second = 0.0
        for days in range(1, min(RECORD_DAYS, (hour + 1) // DAY_H) + 1):
            earlier = about_then[hour + 1 - days * DAY_H]
            second = max(second, min(highest, earlier))
            highest = max(highest, earlier)
        records[hour - first, 0], records[hour - first, 1] = second, highest
    return records


def _trends(ahead: Forecast, noise: Array, wanted: slice) -> list[Array]:
    """How far the last three nights, and the last three days, have risen in some weeks."""
    hour, flow, trends = ahead.clock.hour_of_day, ahead.flow - ahead.lasting, []
    for chosen in ((hour >= 1) & (hour < NIGHT_ENDS - 1), hour > NIGHT_ENDS):
        recent = carried(trailing_means(np.where(chosen, flow, np.nan), 3 * DAY_H), np.nan)
        before = running_means(recent, 3 * DAY_H, 0)
        rises = [recent - delayed(before, weeks * WEEK_H) for weeks in TREND_WEEKS]
        wander = (running_means(np.abs(rises[0]), 6 * WEEK_H, 1) + noise / 10)[wanted]
        trends += [np.arcsinh(rise[wanted] / wander / 2) for rise in rises]
        trends.append(np.log(25 * wander / ahead.mean[wanted]) / 2)
    return trends


def _over_usual(readings_lps: Array, usual: Array, wanted: slice) -> Array:
    """Within an hour, the usual flow slopes as it did on the day before."""
    count = readings_lps.shape[1]
    hours_from_middle = (np.arange(count) + 0.5) / count - 0.5
    slope = (delayed(usual, DAY_H - 1) - delayed(usual, DAY_H + 1))[wanted] / 2
    slope[np.isnan(slope)] = 0.0
    return np.ascontiguousarray(readings_lps[wanted] - usual[wanted, None] - slope[:, None] * hours_from_middle)
