"""Loggers whose clocks differ. Ordinary changes of demand reach them all at once, so a steady lag is a clock's."""

from collections.abc import Mapping

import numpy as np
import scipy  # Its parts load on first use.

from burstwatch.arrays import Array
from burstwatch.series.clock import HOUR_US, MINUTE_US, WEEK_H
from burstwatch.series.trace import Trace

COARSEST_US = 5 * MINUTE_US  # with longer steps, an error of a few minutes neither shows nor matters
FARTHEST_US = 15 * MINUTE_US
FEWEST_STEPS = 30
CLIPPED = 4.0  # times the usual change, lest two chance spikes set a lag
LINKED, BETTER = 4.5, 3.0  # standard errors: of a correlation above none, and above that with no lag


def offsets_us(traces: Mapping[str, Trace]) -> dict[str, int]:
    """How far each clock is ahead of the median one, in whole steps. Those that agree are not listed."""
    steps_us = {name: np.median(np.diff(trace.time_us)) for name, trace in traces.items() if len(trace) > FEWEST_STEPS}
    names = [name for name, step_us in steps_us.items() if step_us <= 1.1 * COARSEST_US]
    if len(names) < 2:
        return {}
    step_us = MINUTE_US * max(round(np.median([steps_us[name] for name in names]) / MINUTE_US), 1)
    last_us = max(int(traces[name].time_us[-1]) for name in names)
    first_us = max(min(int(traces[name].time_us[0]) for name in names), last_us - 2 * WEEK_H * HOUR_US)
    edges_us = np.arange(first_us // step_us, last_us // step_us + 2) * step_us
    moves = np.diff([traces[name].means(edges_us) for name in names])
    lag, strength = _lags(moves, min(FARTHEST_US // step_us, moves.shape[1] // 4))

    # Each logger is timed against the one most like it, and so on through all that move together.
    graphs = scipy.sparse.csgraph
    tree, ahead = graphs.minimum_spanning_tree(-strength), np.zeros(len(names), np.int64)
    groups, group = graphs.connected_components(tree, directed=False)
    for number in range(groups):
        order, parent = graphs.breadth_first_order(tree, np.argmax(group == number), directed=False)
        for logger in order[1:]:
            ahead[logger] = ahead[parent[logger]] + lag[logger, parent[logger]]
        ahead[order] -= np.sort(ahead[order])[(len(order) - 1) // 2]
    return {name: int(steps * step_us) for name, steps in zip(names, ahead, strict=True) if steps}


def _lags(moves: Array, farthest: int) -> tuple[Array, Array]:
    """For each pair: by how many steps the first shows a change later, and their correlation then, or 0 if none."""
    known, moves = 1.0 * np.isfinite(moves), np.nan_to_num(moves)
    usual = np.sqrt(np.sum(moves**2, axis=1) / np.maximum(known.sum(axis=1), 1))[:, None]
    moves = np.clip(moves, -CLIPPED * usual, CLIPPED * usual)
    moves /= np.maximum(np.linalg.norm(moves, axis=1, keepdims=True), 1e-12)
    later = [moves[:, lag:] @ moves[:, : moves.shape[1] - lag].T for lag in range(farthest + 1)]
    correlation = np.array([*(one.T for one in later[:0:-1]), *later])
    best, error = correlation.max(axis=0), 1 / np.sqrt(np.maximum(known @ known.T, 1))
    lag = (correlation.argmax(axis=0) - farthest) * (best - later[0] > BETTER * error)
    return lag, np.triu(best * (best > LINKED * error), 1)
