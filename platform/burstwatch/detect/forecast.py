"""The hour-ahead forecast of a district's flow, and how far to trust it.

The excess over the usual flow is regressed on its own past and on what other districts did in the same hours,
with coefficients that change through the day. Weather and holidays move all districts, and a burst only one.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.detect.history import History, Signal
from burstwatch.series.clock import DAY_H, WEEK_H
from burstwatch.series.lags import fading_mean, lagged_mean

# Each regressor is the mean excess over a span of hours ago.
LAGS_H = ((1, 1), (2, 2), (3, 5), (6, 11), (12, 22), (23, 25), (24, 24), (26, 47), (47, 49), (50, 120))
WEATHER_LAGS_H = ((0, 0), (1, 1), (2, 11), (12, 35))
WARM_C, WET_MM = 4.0, 0.5
TRAINING_H = 26 * WEEK_H
MIN_TRAINING_H = 4 * DAY_H
PEERS = 8
RIDGE = 40.0  # in hours of evidence
COEFFICIENT_WIDTH_H, SIGMA_WIDTH_H = 2.0, 0.8  # neighbouring hours of the day share their evidence this far
SIGMA_MEMORY_H = 8 * WEEK_H
SIGMA_FLOOR = 0.002  # of the mean flow: no meter is better
FILL_MEMORY_H = 9.0
VOLATILITY_MEMORY_H = 72.0
# Sigma widens by these powers of: the last days' errors, this time of day's, and the other districts' just now.
RECENT_POWER, SAME_HOUR_POWER, PEER_POWER = 0.8, 0.9, 0.6
GAP_VARIANCE = 3.0  # added for each of the last hour, six hours and day that is wholly missing
HOLIDAY_VARIANCE = 0.5
PRESSURE_PLAY = 0.02  # of the usual pressure
USUAL_SIZE = 0.85  # the mean of |error| / sigma


@dataclass(frozen=True)
class Forecast:
    error: Array  # measured less forecast, L/s; NaN where either is unknown
    sigma: Array
    # (hour of day, age): how much of a step of 1 L/s that began `age` hours ago is still a surprise to the forecast.
    signature: Array
    peers: Array  # how far the other districts are above their usual, in typical surprises
    pressure_lps: Array  # the most background leakage that pressure above the usual could add


def fit_forecast(history: History) -> dict[str, Any] | None:
    history = history.latest(TRAINING_H)
    excess = history.flow.excess
    known = np.flatnonzero(np.isfinite(excess))
    if len(known) < MIN_TRAINING_H:
        return None
    mean_lps = max(float(np.abs(history.flow.value[known[-8 * WEEK_H :]]).mean()), 1e-3)
    floor = SIGMA_FLOOR * mean_lps
    size = max(1.5 * float(np.median(np.abs(excess[known]))), floor)
    hour = history.clock.hour_of_day[known]
    peers = _weigh_peers(history, known)
    weather = sorted(name for name, signal in history.weather.items() if np.isfinite(signal.value[known]).mean() > 0.5)
    regressors, target = _regressors(history, peers, weather, size)[known], excess[known]

    # Reweighted least squares, so that past bursts and odd hours teach it nothing.
    by_hour, near = [np.flatnonzero(hour == one) for one in range(DAY_H)], _nearness(COEFFICIENT_WIDTH_H) + 0.03
    blocks = [np.column_stack([regressors[its], target[its]]) for its in by_hour]
    calm = 1 / (1 + (regressors[:, 0] / (4 * size)) ** 2)
    weight = calm / (size**2 + (target / 3) ** 2)
    recent = np.exp((known - len(history)) / SIGMA_MEMORY_H)
    count = regressors.shape[1]
    for _ in range(3):
        products = [(block.T * weight[its]) @ block for block, its in zip(blocks, by_hour, strict=True)]
        normal = np.tensordot(near, np.array(products), 1)[:, :count]
        coefficients = np.linalg.solve(normal[..., :count] + RIDGE * np.eye(count), normal[..., count:])[..., 0]
        error = target - (regressors * coefficients[hour]).sum(axis=1)
        sigma = np.maximum(hourly_sigma(error, hour, recent), floor)
        weight = calm / (sigma[hour] ** 2 + error**2)
    return {
        "mean_lps": mean_lps,
        "size_lps": size,
        "night_lps": float(np.quantile(history.flow.value[known[-2 * WEEK_H :]], 0.1)),
        "peers": peers,
        "weather": weather,
        "coefficients": coefficients.round(4).tolist(),
        "sigma_lps": sigma.tolist(),
    }


def forecast(parameters: Mapping[str, Any], history: History, ages: int) -> Forecast:
    hour = history.clock.hour_of_day
    coefficients = np.array(parameters["coefficients"])
    regressors = _regressors(history, parameters["peers"], parameters["weather"], parameters["size_lps"])
    error = history.flow.excess - (regressors * coefficients[hour]).sum(axis=1)

    sigma = np.array(parameters["sigma_lps"])[hour]
    size = np.minimum(np.abs(error) / sigma, 3.0) / USUAL_SIZE
    above = np.nan_to_num(size - 1)
    same_hour = 1 + sum(lagged_mean(above, DAY_H * day - 1, DAY_H * day + 1) for day in range(1, 6)) / 7
    missing = np.isnan(error).astype(float)
    gap = sum(lagged_mean(missing, 1, span) for span in (1, 6, DAY_H))
    sigma = sigma * np.maximum(fading_mean(size, VOLATILITY_MEMORY_H, 1.0), 0.5) ** RECENT_POWER
    sigma *= same_hour**SAME_HOUR_POWER * _peer_unrest(history, parameters["peers"]) ** PEER_POWER
    sigma *= np.sqrt(1 + GAP_VARIANCE * gap + HOLIDAY_VARIANCE * history.clock.holiday)

    pressure_lps = _pressure_rise(history) * parameters["night_lps"]
    sigma = np.hypot(sigma, pressure_lps)

    reached = np.array([lagged_mean(np.ones(ages), *span) for span in LAGS_H])
    signature = 1 - coefficients[:, : len(LAGS_H)] @ reached
    return Forecast(error, sigma, signature, regressors[:, len(LAGS_H)] / parameters["size_lps"], pressure_lps)


def hourly_sigma(error: Array, hour: Indices, weight: Array) -> Array:
    """A robust spread of the errors for each hour of the day."""
    size, near = np.abs(error), _nearness(SIGMA_WIDTH_H) + 1e-6
    mean = np.full(DAY_H, 1.25 * np.median(size))
    for _ in range(3):
        total = np.bincount(hour, weight * np.minimum(size, 3.5 * mean[hour]), DAY_H)
        mean = near @ total / (near @ np.bincount(hour, weight, DAY_H))
    return mean / USUAL_SIZE


@cache
def _nearness(width_h: float) -> Array:
    apart = (np.arange(DAY_H)[:, None] - np.arange(DAY_H) + 12) % DAY_H - 12
    return np.exp(-0.5 * (apart / width_h) ** 2)


def _filled_excess(signal: Signal) -> Array:
    excess = signal.excess
    return np.where(np.isnan(excess), fading_mean(excess, FILL_MEMORY_H, 0.0), excess)


def _news(excess: Array) -> Array:
    """A rough hour-ahead error, for series that have no forecast of their own."""
    return excess - 0.6 * lagged_mean(excess, 1, 1) - 0.2 * lagged_mean(excess, 2, DAY_H)


def _news_size(news: Array) -> float:
    return max(1.5 * float(np.quantile(np.abs(news), 0.6)), 1e-9)


def _weigh_peers(history: History, known: Indices) -> dict[str, dict[str, Any]]:
    """The districts whose surprises best go with this one's, each with its weight and the usual size of them."""
    names = [name for name, peer in history.peers.items() if np.isfinite(peer.excess[known]).mean() > 0.5]
    if not names:
        return {}
    news = np.array([_news(_filled_excess(s))[known] for s in (history.flow, *(history.peers[n] for n in names))])
    sizes = np.array([_news_size(row) for row in news])
    news = np.clip(news / sizes[:, None], -3, 3)
    chosen = 1 + np.argsort(-(news[1:] @ news[0]), kind="stable")[:PEERS]
    theirs = news[chosen]
    shrunk = theirs @ theirs.T + (0.1 * len(known) + 100) * np.eye(len(chosen))
    weights = np.maximum(np.linalg.solve(shrunk, theirs @ news[0]), 0)
    weights /= max(float((weights @ theirs).std()), 1e-9)
    hour = history.clock.hour_of_day[known]
    by_hour = [np.bincount(hour, np.abs(row), DAY_H) / np.maximum(np.bincount(hour, None, DAY_H), 1) for row in theirs]
    return {
        names[place - 1]: {
            "weight": weight,
            "size_lps": sizes[place],
            "by_hour": np.maximum(usual, 0.05).round(3).tolist(),
        }
        for place, weight, usual in zip(chosen, weights, by_hour, strict=True)
    }


def _present(history: History, peers: Mapping[str, Any]) -> list[tuple[Signal, Mapping[str, Any]]]:
    return [(history.peers[name], peers[name]) for name in sorted(peers) if name in history.peers]


def _regressors(history: History, peers: Mapping[str, Any], weather: list[str], size_lps: float) -> Array:
    excess = _filled_excess(history.flow)
    news, level = np.zeros((2, len(history)))
    for signal, peer in _present(history, peers):
        theirs = _filled_excess(signal) / peer["size_lps"]
        # Clipped, so that a burst of theirs is no great news here.
        news += 0.5 * size_lps * peer["weight"] * np.clip(_news(theirs), -3, 3)
        level += 0.3 * size_lps * peer["weight"] * np.clip(theirs, -4, 4)
    # The past is taken against today's level, or each move of that level would look like a step.
    moved = np.cumsum(np.nan_to_num(np.diff(history.flow.level, prepend=np.nan)))
    own = [lagged_mean(excess + moved, *span) - moved for span in LAGS_H]
    shared = [lagged_mean(level, *span) for span in ((0, 0), (1, 1), (2, 5), (23, 25))]
    climate = [size_lps * lagged_mean(_weather(history, name), *span) for name in weather for span in WEATHER_LAGS_H]
    return np.column_stack([*own, *shared, news, lagged_mean(news, 1, 1), *climate])


def _pressure_rise(history: History) -> Array:
    """By what share the pressure stands above the usual, beyond its everyday play. Leakage is about proportional."""
    rises = np.array([signal.excess / np.maximum(signal.usual, 1) for signal in history.pressures.values()])
    rises = rises.reshape(-1, len(history))
    return np.maximum(np.nansum(rises, axis=0) / np.maximum(np.isfinite(rises).sum(axis=0), 1) - PRESSURE_PLAY, 0)


def _weather(history: History, name: str) -> Array:
    """About 1 for a spell that people notice, and 0 where it is not known."""
    if name not in history.weather:
        return np.zeros(len(history))
    signal = history.weather[name]
    return np.nan_to_num(signal.excess / WARM_C if name == "temperature" else np.minimum(signal.value / WET_MM, 2))


def _peer_unrest(history: History, peers: Mapping[str, Any]) -> Array:
    """How many times more surprising than usual the other districts are just now; at least 1."""
    total, count = np.zeros((2, len(history)))
    for signal, peer in _present(history, peers):
        size = np.minimum(np.abs(_news(_filled_excess(signal))) / peer["size_lps"], 3)
        seen = np.isfinite(signal.excess)
        total += seen * np.minimum(size / np.array(peer["by_hour"])[history.clock.hour_of_day], 4)
        count += seen
    unrest = (total + 1) / (count + 1)
    return np.maximum((unrest + lagged_mean(unrest, 1, 3)) / 2, 1)
