"""The rises that the network calls, each with its onset by a likelihood."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from burstwatch.arrays import Array, Mask
from burstwatch.detect.assessment import BURSTS, CONTEXT_H, Assessment
from burstwatch.detect.forecast import Forecast
from burstwatch.detect.inputs import AGE_BANDS_H, JUMP_FROM_H, TREND_WEEKS
from burstwatch.detect.network import expit, logit
from burstwatch.detect.protocol import Call, Leap
from burstwatch.detect.stakes import is_record_step, log_stakes
from burstwatch.detect.step import AGES
from burstwatch.series.balance import night_flows
from burstwatch.series.clock import DAY_H, WEEK_H
from burstwatch.series.lags import row_medians

GROWTH_DATED_EVERY_H = DAY_H  # A growing leak's onset rests on the nights, so it is worked out once a day.
SMOOTHED_NIGHTS = 5  # A running median of so many nights removes the odd ones.
SURE_LOG_ODDS = 2.2  # Nine in ten. A large leap never needs more, so a record of draws cannot hide a major burst.
GROWING_WHY = "the night flow has crept up, and use by day does not explain it"


def rises(
    assessment: Assessment, since: int, threshold: float, brief_lps: float | None = 0.0
) -> Iterator[tuple[int, Call]]:
    """Each hour in which a leak is called. A burst keeps the onset of its first call until another one is called."""
    start, least = assessment.start, expit(threshold)
    probabilities = assessment.probabilities
    is_read = np.isfinite(assessment.series.error)
    stakes = log_stakes(assessment.series, brief_lps)  # (hour, reading)
    first = max(since - CONTEXT_H - start, 0)
    leaps = _called_leaps(assessment, first, stakes, threshold)
    is_called = leaps.any(axis=1) | (is_read & (assessment.log_odds + np.minimum(stakes[:, -1], 0) > threshold))
    is_called[:first] = False
    if not is_called.any():
        return
    onset_of_growth = cache(partial(growth_onset, assessment.ahead))
    is_step = is_record_step(assessment.series)
    burst_called, burst_onset, last_called = -AGES, 0, -AGES
    for place in np.flatnonzero(is_called).tolist():
        hour, by_band, growing = start + place, probabilities[place, BURSTS], probabilities[place, BURSTS.stop]
        # Only a burst that began after the last one was first called is a new one.
        after_h = place - burst_called - assessment.spread_h * (place - burst_called < AGES)
        new_bands = int(np.searchsorted(AGE_BANDS_H[1:], after_h, "right"))
        new = by_band[:new_bands].sum() + growing * (place - last_called >= AGES)
        is_gradual, probability, last_called = growing > by_band.sum(), float(by_band.sum() + growing), place
        if new_bands and leaps[place].any():
            call = _leap(assessment, place, int(leaps[place].argmax()))
            burst_called, burst_onset = place, call.onset
        elif is_step[place] and after_h > JUMP_FROM_H[1] and place - burst_called < AGES:
            # The network is slow to see a second burst, while the forecast is still taking in the first.
            burst_called, burst_onset = place, hour - 1
            call = Call(burst_onset, probability, False, "it came as a further step")
        elif is_gradual:
            call = Call(onset_of_growth(hour + 1 - hour % GROWTH_DATED_EVERY_H), probability, True, GROWING_WHY)
        elif new > least or place - burst_called < AGES:
            if new > least:
                age_h = assessment.series.steps.likeliest_age(place, min(place - burst_called, AGES))
                burst_called, burst_onset = place, hour - age_h
            call = Call(burst_onset, probability, False, _why(assessment, place, hour - burst_onset))
        else:
            continue
        yield hour, call


def _called_leaps(assessment: Assessment, first: int, stakes: Array, threshold: float) -> Mask:
    """(hour, reading): the readings from the place `first` on at which a burst is called that has just begun."""
    is_called = assessment.series.leaps > 0
    is_called[:first] = False
    places, readings = is_called.nonzero()
    by_band = assessment.probabilities_at(places, readings)[:, BURSTS]
    # Where the usual flow is guessed, as after a long gap, the network cannot tell when a rise began.
    is_guessed = assessment.ahead.is_guessed[assessment.start - assessment.ahead.clock.start + places]
    just_begun = np.where(is_guessed, by_band.sum(axis=1), by_band[:, 0])
    stakes = stakes[places, readings]
    needed = np.where(stakes > 0, min(threshold, SURE_LOG_ODDS), threshold)
    is_called[places, readings] = logit(just_begun) + stakes > needed
    return is_called


def _leap(assessment: Assessment, place: int, reading: int) -> Call:
    """It began with the first of the readings, in this hour or the last, that are over a third as high."""
    count = assessment.series.leaps.shape[1]
    newest_first = assessment.series.leaps[max(place - 1, 0) : place + 1].ravel()[::-1][count - 1 - reading :]
    held = int(np.argmin(np.append(newest_first > newest_first[0] / 3, False)))
    leap = Leap(float(newest_first[0]), 60 - (reading + 1) * 60 // count, held * 60 // count)
    probability = float(assessment.probabilities_at(np.array([place]), np.array([reading]))[0, BURSTS].sum())
    return Call(assessment.start + place - (held > reading + 1), probability, why="it came at once", leap=leap)


def growth_onset(ahead: Forecast, now: int, earliest: int = 0) -> int:
    """The night since which a steady rise is likeliest, if the night flow otherwise wanders as a random walk."""
    now = max(now, ahead.clock.start + 1)
    clock = ahead.clock.window(max(now - (TREND_WEEKS[-1] + 1) * WEEK_H, ahead.clock.start, earliest), now)
    flow: Array = ahead.flow[clock.start - ahead.clock.start : now - ahead.clock.start]
    days, nights_lps = night_flows(flow, clock)
    if len(days) < 4:
        return max(now - AGES, clock.start)
    mirrored_lps = np.pad(nights_lps, SMOOTHED_NIGHTS // 2, "reflect")
    level_lps = row_medians(sliding_window_view(mirrored_lps, SMOOTHED_NIGHTS).copy())
    knee = days[np.argmax((level_lps[-1] - level_lps[:-2]) / np.sqrt(days[-1] - days[:-2] + SMOOTHED_NIGHTS))]
    return max(now - DAY_H * int(clock.day[-1] - knee), clock.start)


def _why(assessment: Assessment, place: int, age_h: int) -> str:
    by_age = assessment.series.steps.rise_by_age[place]
    is_sharp = by_age[min(age_h, AGES - 1)] > by_age.sum() / 2
    why = "it came as one step" if is_sharp else "it built up over some hours"
    hour = assessment.start + place - assessment.ahead.clock.start
    if (others := assessment.ahead.peers[hour - age_h : hour + 1, 1]).any():
        why += ", and the districts like it " + ("rose less" if others.mean() > 0.5 else "did not rise")
    return why
