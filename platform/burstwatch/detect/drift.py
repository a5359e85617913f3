"""A leak that grows over weeks makes no step, but it lifts the night flow, and the day's flow by no more."""

from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.detect.history import History
from burstwatch.detect.night_flow import at_dawn, by_night
from burstwatch.series.clock import DAY_H
from burstwatch.series.lags import trailing_median

RECENT_NIGHTS = 5  # their median is not moved by a burst of two nights
SPANS = (7, 14, 28, 56)  # in days, back to the end of the week that the recent nights are set against
WANDER_DAYS = 14  # night flow wanders over this long by as much as it varies from night to night
SIGMA_NIGHTS = 84
LEAST_SHARE = 0.04  # of the mean flow
DAY_RISE = 1.7  # if the day's mean rose this many times as much as the night, that is use


@dataclass(frozen=True)
class Drifts:
    """For each hour. Only a night's last hour can have a drift."""

    sigmas: Array
    age_h: Indices
    rise_lps: Array


def find_drifts(history: History, night_sigma_lps: float, mean_lps: float) -> Drifts:
    clock, flow = history.clock, history.flow.value
    night = by_night(history)
    date, known = clock.day - clock.day[0], np.isfinite(flow)
    hours = np.bincount(date, known)
    day = np.where(hours >= DAY_H - 2, np.bincount(date, np.where(known, flow, 0)) / np.maximum(hours, 1), np.nan)

    recent = trailing_median(night, RECENT_NIGHTS, RECENT_NIGHTS - 1, 0)
    rise = np.array([recent - trailing_median(night, 7, 4, span) for span in SPANS])
    day_rise = np.array([trailing_median(day, 7, 4, 1) - trailing_median(day, 7, 4, 1 + span) for span in SPANS])
    sigma = night_sigma_lps * np.sqrt(1 + np.array(SPANS)[:, None] / WANDER_DAYS)
    like_a_leak = (rise > LEAST_SHARE * mean_lps) & (day_rise < DAY_RISE * rise) & (recent - night < rise / 2)
    sigmas = np.where(like_a_leak, rise / sigma, 0.0)
    best = sigmas.argmax(axis=0), np.arange(len(night))

    age_d = np.zeros(len(night))
    for today in np.flatnonzero(sigmas[best]):
        age_d[today] = days_rising(night[max(today - SPANS[best[0][today]] - 14, 0) : today + 1])
    return Drifts(at_dawn(sigmas[best], clock, 0), DAY_H * age_d[date].astype(np.int64), rise[best][date])


def days_rising(nights: Array) -> int:
    """The knee of the level-then-rising line that fits these nights best, in days before the last."""
    day = np.flatnonzero(np.isfinite(nights))
    ramps = np.maximum(day - day[:-1, None], 0.0)
    ramps -= ramps.mean(axis=1, keepdims=True)
    return int(day[-1] - day[np.argmax(ramps @ nights[day] / np.linalg.norm(ramps, axis=1))])


def night_sigma_lps(history: History) -> float:
    """How much the night flow varies from one night to the next; up to half less if it has not wandered."""
    night = by_night(history)
    changes = np.abs(np.diff(night[-SIGMA_NIGHTS:]))
    changes = changes[np.isfinite(changes)]
    if len(changes) < 7:
        return np.inf
    sigma = float(np.quantile(changes, 0.68) / np.sqrt(2))
    wander = np.abs(trailing_median(night, RECENT_NIGHTS, 4, 0) - trailing_median(night, 7, 4, WANDER_DAYS))
    wander = wander[np.isfinite(wander)]
    if len(wander) < 2 * WANDER_DAYS:
        return sigma
    return float(np.clip(1.48 * np.median(wander) / np.sqrt(2), sigma / 2, sigma))
