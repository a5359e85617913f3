"""Bursts found by a perceptron for each hour of the day (Capelo et al. 2021, Water 13, 1841, section 2.5).

Each network gives the discharge of a burst from the last hours' pressures. It learns from the site's nightly scenarios,
with bursts and without. The threshold that they give is raised if the district's own past would pass it too often.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Arrays, Indices, Mask
from burstwatch.detect.history import History
from burstwatch.detect.protocol import Fit, Scores, judge
from burstwatch.hydraulics.network import Network
from burstwatch.locate.examples import extended, log_uniform, sample
from burstwatch.locate.mlp import whitening
from burstwatch.locate.scans import draw
from burstwatch.locate.scenarios import StoredScenario, window_library, window_means, window_noise
from burstwatch.perceptron import fit_regressor, regress
from burstwatch.progress import progress
from burstwatch.series.clock import DAY_H, MONTH_H, WEEK_H

WINDOW_H, ALARM_HOURS = 3, 2
EXAMPLES, PASSES = 2000, 12  # with a burst, and as many without
QUIET_RUNS, NOISE_LEVELS = 10_000, (0.5, 2.0)
RECORD_H, FEWEST_H = 8 * WEEK_H, 4 * DAY_H
LEAST_LPS, ANOMALY = 0.05, 0.7  # the lowest threshold, and the share of it at which an hour is an anomaly
MARGIN = 1.1  # over the district's own record


@dataclass(frozen=True, eq=False)
class MlpDetector:
    loggers: Mapping[str, str]  # the node of each
    false_alarms_per_month: float
    name = "mlp"

    def fit(self, history: History, leaky: Mask, previous: Fit | None) -> Fit | None:
        if not (model := history.trained.get(self.name)):
            return None
        history = history.latest(RECORD_H)
        hour, quiet = history.clock.hour_of_day, ~leaky[-len(history) :]
        times = (
            discharge_lps(model.arrays, self._residuals(model.arrays, history), hour) / model.arrays["line_lps"][hour]
        )
        lasting = np.minimum(times, np.roll(times, 1))
        if len(known := np.flatnonzero(np.isfinite(lasting) & quiet)) < FEWEST_H:
            return None
        days = np.sort(
            np.maximum.reduceat(lasting[known], np.flatnonzero(np.diff(history.clock.day[known], prepend=-1)))
        )
        allowed = min(int(self.false_alarms_per_month * len(known) / MONTH_H / 2), len(days) - 1)
        factor = max(MARGIN * float(days[-1 - allowed]), 1.0)
        about = (
            f"24 perceptrons on {len(model.arrays['nodes'])} pressures, at {factor:.2g} times the simulated threshold"
        )
        return Fit({"factor": factor}, about, None, history.clock.start + int(known[0]), model.id)

    def score(self, fit: Fit, history: History) -> Scores:
        """The flows are the usual one plus the discharge, or plus the thresholds."""
        usual, hour = history.flow.usual, history.clock.hour_of_day
        found_lps = line_lps = np.full(len(history), np.nan)
        if (model := history.trained.get(self.name)) and model.id == fit.trained_model_id:
            found_lps = discharge_lps(model.arrays, self._residuals(model.arrays, history), hour)
            line_lps = fit.parameters["factor"] * model.arrays["line_lps"][hour]
        anomaly = usual + ANOMALY * line_lps
        return judge(usual + found_lps, usual, anomaly, anomaly, usual + line_lps, ALARM_HOURS)

    def _residuals(self, model: Arrays, history: History) -> Array:
        names = {self.loggers[name]: name for name in history.pressures if name in self.loggers}
        if not names.keys() >= {*model["nodes"]}:
            return np.full((len(history), len(model["nodes"])), np.nan)
        return history.pressure_excess([names[node] for node in model["nodes"]])


def train(
    network: Network, scenarios: Sequence[StoredScenario], loggers: Sequence[str], inside: Indices, budget: float
) -> Arrays:
    """For bursts at the nodes `inside` a district. Each array has the hour first, and its keys are stored."""
    rng, networks = np.random.default_rng(0), []
    with progress("Training the hourly networks", DAY_H) as advance:
        for hour in range(DAY_H):
            hours = np.arange(hour + 1 - WINDOW_H, hour + 1) % DAY_H
            bursts = sample(extended(network, window_library(scenarios, loggers, hours), inside), EXAMPLES, rng)
            whiten = whitening(noise := window_noise(scenarios, loggers, hours))
            noise_m = draw(noise, rng.standard_normal((2 * EXAMPLES, len(loggers))))
            change_m = log_uniform(*NOISE_LEVELS, 2 * EXAMPLES, rng)[:, None] * noise_m
            change_m[:EXAMPLES] += bursts.change_m
            sizes = np.log1p(np.append(np.maximum(bursts.flow_lps, 0), np.zeros(EXAMPLES)))[:, None]
            weights = {"whiten": whiten, **fit_regressor(_features(whiten, change_m), sizes, PASSES)}
            quiet_lps = _answer_lps(weights, draw(noise, rng.standard_normal((QUIET_RUNS, len(loggers)))))
            networks.append({**weights, "line_lps": max(np.quantile(quiet_lps, 1 - budget / MONTH_H), LEAST_LPS)})
            advance(1)
    return {key: np.array([weights[key] for weights in networks], np.float32) for key in networks[0]}


def discharge_lps(model: Arrays, residuals: Array, hour_of_day: Indices) -> Array:
    means_m, found_lps = window_means(residuals, WINDOW_H), np.full(len(residuals), np.nan)
    for hour in range(DAY_H):
        rows = np.flatnonzero((hour_of_day == hour) & np.isfinite(means_m).all(axis=1))
        found_lps[rows] = _answer_lps({key: model[key][hour] for key in model if key != "nodes"}, means_m[rows])
    return found_lps.round(4)  # the same however many hours are taken at once


def _answer_lps(weights: Arrays, change_m: Array) -> Array:
    return np.expm1(regress(weights, _features(weights["whiten"], change_m))[:, 0].clip(0, 20))


def _features(whiten: Array, change_m: Array) -> Array:
    """In units of the noise, drawn in so that a large burst does not swamp the small ones."""
    white = change_m @ whiten.T
    size = np.maximum(np.linalg.norm(white, axis=1, keepdims=True), 1e-3)
    return np.hstack([white / size * np.log1p(size), np.log1p(size)])
