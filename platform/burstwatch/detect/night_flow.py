"""Minimum night flow against the nights before. It scores one hour a day, the night's last."""

from dataclasses import replace

import numpy as np

from burstwatch.arrays import MAD_TO_SIGMA, Array, Mask
from burstwatch.detect.history import History
from burstwatch.detect.protocol import NO_BURST, Fit, Level, Scores, judge
from burstwatch.detect.weeks import ANOMALY_SIGMAS, METER_ERROR
from burstwatch.series.balance import NIGHT_ENDS, night_flows
from burstwatch.series.clock import WEEK_H, Clock
from burstwatch.series.lags import trailing_median

NIGHTS = 7
MIN_NIGHTS = 3
TRAINING_H = 12 * WEEK_H
ALARM_SIGMAS = 2.5


class NightFlow:
    name = "night_flow"

    def fit(self, history: History, leaky: Mask, previous: Fit | None) -> Fit | None:
        observed, expected = nights(history.latest(TRAINING_H))
        rise = (observed - expected)[np.isfinite(observed - expected)]
        if len(rise) < NIGHTS:
            return None
        sigma = float(MAD_TO_SIGMA * np.median(np.abs(rise)))
        return Fit({"sigma_lps": sigma}, f"night flow strays {sigma:.3g} L/s from the median of {NIGHTS} nights")

    def score(self, fit: Fit, history: History) -> Scores:
        observed, expected = nights(history)
        sigma = fit.parameters["sigma_lps"]
        top = expected + ANOMALY_SIGMAS * sigma
        threshold = expected + np.maximum(ALARM_SIGMAS * sigma, METER_ERROR * np.abs(expected))
        scores = judge(observed, expected, top, top, threshold, 1)
        # The burst began at some time since the night before; this night is the first that is sure to hold it.
        age_h = np.where(scores.level == Level.ALARM, scores.burst_age_h + NIGHT_ENDS - 1, NO_BURST)
        return replace(scores, burst_age_h=age_h)


def by_night(history: History) -> Array:
    """The night flow of each of the history's days, NaN where it was not seen."""
    days, lowest = night_flows(history.flow.value, history.clock)
    flows = np.full(history.clock.day[-1] - history.clock.day[0] + 1, np.nan)
    flows[days - history.clock.day[0]] = lowest
    return flows


def at_dawn(by_day: Array, clock: Clock, otherwise: float = np.nan) -> Array:
    """Each day's figure at its night's last hour, when it becomes known."""
    return np.where(clock.hour_of_day == NIGHT_ENDS - 1, by_day[clock.day - clock.day[0]], otherwise)


def nights(history: History) -> tuple[Array, Array]:
    """Each night's flow and the median of the nights before, at the night's last hour."""
    flows = by_night(history)
    return at_dawn(flows, history.clock), at_dawn(trailing_median(flows, NIGHTS, MIN_NIGHTS, 1), history.clock)
