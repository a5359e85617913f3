"""Bursts found by the pattern of the pressures' residuals (Shao et al. 2019, Sensors 19, 3070).

The paper's residuals are from a calibrated model and its noise is assumed. Here they are from the sensors' usual
values. Thresholds are set on leak-free runs with the covariance and persistence of the site's nightly scenarios, and
again with those of its latest weeks, and an hour must pass both.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import circulant

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.detect.history import History
from burstwatch.detect.protocol import NO_BURST, Fit, Level, Scores
from burstwatch.hydraulics.network import Network
from burstwatch.locate.correlation import signatures
from burstwatch.locate.library import Day
from burstwatch.locate.scans import FEWEST_SENSORS, Thresholds, best_correlation, best_split, distinct, draw, patterns
from burstwatch.series.clock import DAY_H, MONTH_H, WEEK_H
from burstwatch.site.file import DEFAULTS
from burstwatch.words import counted

RUNS, SPLIT_RUNS = 10_000, 1000
SPLIT_RATE = 0.1  # the paper's; at a site's own rate too few runs would alarm to compare splits
ANOMALY_RATE = 0.05
LEARNING_H, FEWEST_HOURS = 4 * WEEK_H, 4 * DAY_H
REFIT_H = 4 * WEEK_H
WORKING_SHARE = 0.75  # of the hours, for a sensor to be used
HIGHEST = 0.99999  # a correlation of 1 would take an endless flow


@dataclass(frozen=True, eq=False)
class Correlation:
    network: Network
    loggers: Mapping[str, str]  # the node of each
    false_alarms_per_month: float
    correlation_window_h: int = DEFAULTS.correlation_window_h
    name = "correlation"
    _per_lps: dict[int, Array] = field(default_factory=dict)

    def fit(self, history: History, leaky: Mask, previous: Fit | None) -> Fit | None:
        now = history.clock.end
        working = [
            name
            for name, signal in history.pressures.items()
            if name in self.loggers and np.isfinite(signal.value[-WEEK_H:]).mean() >= WORKING_SHARE
        ]
        if len(working) < FEWEST_SENSORS:
            return None
        conditions: dict[str, Any] = {
            "nodes": {name: self.loggers[name] for name in working},
            "rate": self.false_alarms_per_month,
        }
        conditions["window_h"], trained_id = self.correlation_window_h, self._trained_id(history, working)
        kept = previous if previous and conditions == previous.parameters["conditions"] else None
        if kept and now < kept.parameters["refit_hour"]:
            return replace(kept, trained_model_id=trained_id)
        residuals = history.pressure_excess(working)
        complete = np.isfinite(residuals).all(axis=1)
        # A leak that has run for weeks is part of the usual values, so a district that is never tight still learns.
        hours = np.flatnonzero(complete & ~leaky if (complete & ~leaky).sum() >= FEWEST_HOURS else complete)
        if len(hours) < FEWEST_HOURS:
            return None

        hours = hours[-LEARNING_H:]
        learned = [history.clock.start + int(hours[0]), history.clock.start + int(hours[-1]), len(hours)]
        if kept and learned == kept.parameters.get("learned"):  # A long leak adds no hours to learn from.
            return replace(kept, trained_model_id=trained_id)
        parameters = {name: array.tolist() for name, array in self.thresholds(working, residuals[hours]).items()}
        parameters |= {"conditions": conditions, "learned": learned, "refit_hour": now + min(REFIT_H, len(hours))}
        window = counted(self.correlation_window_h, "hour")
        about = f"correlation of {len(working)} pressures with simulated bursts, over {window}"
        return Fit(parameters, about, None, history.clock.start + int(hours[0]), trained_id)

    def thresholds(self, names: list[str], residuals: Array) -> dict[str, Array]:
        """For these loggers, from rows of their residuals in hours with no leak."""
        leak_free, leaking = self._simulate(names, residuals)
        shares = best_split(leak_free[:, :SPLIT_RUNS], leaking, SPLIT_RATE, self.correlation_window_h)
        found = Thresholds.set(leak_free, self.false_alarms_per_month / MONTH_H, shares)
        anomaly = np.quantile(leak_free, 1 - ANOMALY_RATE, axis=1)
        return {"shares": shares.round(4), "top": found.top, "lines": found.lines, "anomaly": anomaly}

    def _trained_id(self, history: History, names: list[str]) -> int | None:
        """Of the thresholds from scenarios, if they are for these loggers and this window."""
        model = history.trained.get(self.name)
        is_for = model and {*model.arrays["nodes"]} == {self.loggers[name] for name in names}
        return model.id if model and is_for and model.arrays["lines"].shape[1] == self.correlation_window_h else None

    def score(self, fit: Fit, history: History) -> Scores:
        """The flows are the usual one plus the burst that best fits the pressures, or that would reach each line."""
        names = [
            name for name in fit.parameters["conditions"]["nodes"] if name in history.pressures and name in self.loggers
        ]
        hour, residuals = history.clock.hour_of_day, history.pressure_excess(names)
        correlation, scale_lps = np.full((2, len(history)), np.nan)
        read = np.isfinite(residuals)
        enough = read.sum(axis=1) >= max(FEWEST_SENSORS, WORKING_SHARE * len(names))
        for at in np.unique(hour[enough]):
            library, hours = self._library(names, at), np.flatnonzero(enough & (hour == at))
            for sensors in np.unique(read[hours], axis=0):
                rows = hours[(read[hours] == sensors).all(axis=1)]
                seen, known = residuals[np.ix_(rows, sensors)], library[:, sensors]
                match = (patterns(seen) @ patterns(known).T).round(9)  # the same however many hours are taken at once
                correlation[rows] = np.clip(match.max(axis=1), 0, HIGHEST)
                scale_lps[rows] = seen.std(axis=1) / np.maximum(known[match.argmax(axis=1)].std(axis=1), 1e-9)

        line, age_h = _lines(fit.parameters, correlation, hour)
        if (trained := history.trained.get(self.name)) and trained.id == fit.trained_model_id:
            line = np.maximum(line, _lines(trained.arrays, correlation, hour)[0])
        anomaly = np.minimum(np.array(fit.parameters["anomaly"])[hour], line)
        level = (correlation > anomaly).astype(np.int64) + (correlation > line)
        unexplained_lps = scale_lps * np.sqrt(1 - correlation**2)

        def flow_at(height: Array) -> Array:
            height = np.clip(height, 0, HIGHEST)
            return history.flow.usual + unexplained_lps * height / np.sqrt(1 - height**2)

        age_h = np.where(level == Level.ALARM, age_h, NO_BURST)
        return Scores(flow_at(correlation), history.flow.usual, flow_at(anomaly), flow_at(line), level, age_h)

    def _library(self, names: list[str], hour: int) -> Array:
        """Rows of the change at these sensors for each L/s of a burst at this hour, of any of the sizes."""
        if hour not in self._per_lps:
            change_m, flow_lps = signatures(Day(self.network, self.network.nodes(self.loggers.values())), hour)
            self._per_lps[hour] = distinct(np.vstack(list(change_m / np.maximum(flow_lps, 1e-6)[..., None])))
        return self._per_lps[hour][:, [list(self.loggers).index(name) for name in names]]

    def _simulate(self, names: list[str], residuals: Array) -> tuple[Array, Array]:
        """The best correlations (hour, run) of days with no leak, and of days with one as large as the noise."""
        rng, covariance = np.random.default_rng(0), residuals.T @ residuals / len(residuals)
        unit = patterns(residuals)
        persistence = np.clip(np.mean(np.sum(unit[1:] * unit[:-1], axis=1)), 0, 0.99)
        apart_h = np.minimum(np.arange(DAY_H), DAY_H - np.arange(DAY_H))
        noise = draw(circulant(persistence**apart_h), rng.standard_normal((RUNS * len(names), DAY_H), np.float32))
        leak_free, leaking, place = [], [], rng.random(SPLIT_RUNS)
        for hour in range(DAY_H):
            library, runs = self._library(names, hour), draw(covariance, noise[:, hour].reshape(RUNS, -1))
            leak = patterns(library)[(place * len(library)).astype(int)] * np.sqrt(np.trace(covariance))
            leak_free.append(best_correlation(library, runs))
            leaking.append(best_correlation(library, runs[-SPLIT_RUNS:] + leak))
        return np.array(leak_free, float), np.array(leaking, float)


def _lines(thresholds: Mapping[str, Any], correlation: Array, hour: Indices) -> tuple[Array, Indices]:
    """What each hour must pass: the lowest threshold of the scans that end on it and whose earlier hours passed."""
    top, lines = (np.array(thresholds[key]) for key in ("top", "lines"))
    scaled, lowest, options = np.nan_to_num(correlation / top[hour]), np.full(len(hour), np.inf), []
    for scan in range(lines.shape[1]):
        line = lines[(hour - scan) % DAY_H, scan]
        options.append(np.where(lowest > line, line, np.inf))
        lowest = np.minimum(lowest, np.pad(scaled, (scan + 1, 0))[: len(hour)])
    return np.min(options, axis=0) * top[hour], np.argmin(options, axis=0)
