"""A nightly scenario as the perceptrons learn from it: bursts in its true network, and the noise of its readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Arrays, Indices
from burstwatch.hydraulics.network import Network
from burstwatch.locate.examples import EMITTER_EXPONENT
from burstwatch.locate.library import Day, burst_sizes_lps
from burstwatch.locate.mlp import MOST_SIMULATED
from burstwatch.observed.mains import every_junction
from burstwatch.series.clock import DAY_H

HOURS = np.arange(2, DAY_H, 4)  # at which the library is simulated
NEAR_H = 1  # the noise of an hour of the day is taken from it and from so many on either side
INLET_M = 0.1  # real inlets wander, which the generator's do not
FLOOR_M = 0.002


def burst_library(true: Network, model: Network, loggers: Sequence[str], level: float) -> Arrays:
    """Each size at each place and at some hours, with the model's demand times `level`. The keys are stored."""
    nodes, sizes_lps = every_junction(model, MOST_SIMULATED).nodes, burst_sizes_lps(model)
    change_m, flow_lps = Day(true, true.nodes(loggers), level).bursts(HOURS, nodes, sizes_lps, EMITTER_EXPONENT)
    named = {"loggers": np.array(loggers, str), "nodes": nodes, "sizes_lps": sizes_lps}
    return named | {"change_m": change_m.astype(np.float32), "flow_lps": flow_lps.astype(np.float32)}


@dataclass(frozen=True, eq=False)
class StoredScenario:
    id: int
    library: Arrays
    hour_of_day: Indices
    excess_m: Mapping[str, Array]  # by the logger's node: over the usual, and NaN while a burst runs

    def residuals(self, loggers: Sequence[str]) -> Array:
        return np.column_stack([self.excess_m[node] for node in loggers])


def window_library(scenarios: Sequence[StoredScenario], loggers: Sequence[str], hours: Indices) -> Arrays:
    """As `simulate_library` gives it for the mean of these hours, with each scenario as one wrong model."""
    weights = np.array([np.interp(hours, HOURS, row, period=DAY_H).mean() for row in np.eye(len(HOURS))], np.float32)
    changes = []
    for library in (scenario.library for scenario in scenarios):
        columns = [library["loggers"].tolist().index(node) for node in loggers]
        changes.append(weights @ library["change_m"][..., columns])
    flow_lps = np.array([scenario.library["flow_lps"] @ weights for scenario in scenarios])
    return {**scenarios[0].library, "change_m": np.array(changes), "flow_lps": flow_lps}


def window_noise(scenarios: Sequence[StoredScenario], loggers: Sequence[str], hours: Indices) -> Array:
    """The covariance of the loggers' mean residuals over these hours of the day."""
    rows = []
    for scenario in scenarios:
        apart_h = (scenario.hour_of_day - hours[-1] + NEAR_H) % DAY_H
        rows.append(window_means(scenario.residuals(loggers), len(hours))[apart_h <= 2 * NEAR_H])
    means_m = np.vstack(rows)
    means_m = means_m[np.isfinite(means_m).all(axis=1)]
    return means_m.T @ means_m / max(len(means_m), 1) + INLET_M**2 + FLOOR_M**2 * np.eye(len(loggers))


def window_means(residuals: Array, hours: int) -> Array:
    """Of each row and those before it; NaN unless all are known."""
    padded = np.pad(residuals, ((hours - 1, 0), (0, 0)), constant_values=np.nan)
    return np.asarray(np.mean([padded[first:][: len(residuals)] for first in range(hours)], axis=0))
