"""Location by when the front reaches each logger. It needs no training, and no simulation."""

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.observed.event import NoEvidenceError
from burstwatch.transient.fronts import Front
from burstwatch.transient.grid import STEP_S, Grid
from burstwatch.transient.spots import NodeScores, admittance_m2_s, travel_s

CLOCK_S = 0.04  # the usual error of a logger's clock
SPEED_ERROR = 0.1  # and of the wave speed, all over the network
ROUTE_ERROR = 0.03  # and of one route's time, beyond that
SPEEDS = np.exp(np.linspace(-0.21, 0.21, 15))  # as factors on the model's
FREEDOM = 3  # of Student's t, whose tails forgive a front that was picked wrongly
FIRST_DROP_S = 0.5


def by_arrivals(grid: Grid, loggers: Indices, front: Front) -> NodeScores:
    """The flow is Joukowsky's for the first logger's drop, so it is too low by what the wave lost on its way."""
    log_likelihood = _fit_arrivals(grid, loggers, front)
    first = int(np.nanargmin(front.arrival_s))
    drop_m = -np.nanmin(front.rise_m[first, : round((front.foot_s + FIRST_DROP_S) / STEP_S)], initial=0.0)
    doubt = None if front.falls else "The first front is a rise, which no burst makes."
    return NodeScores(log_likelihood, drop_m * admittance_m2_s(grid), doubt)


def _fit_arrivals(grid: Grid, loggers: Indices, front: Front) -> Array:
    """For each node, the log-likelihood of the arrivals at the best wave speed."""
    seen = np.isfinite(front.arrival_s)
    if seen.sum() < 2:
        raise NoEvidenceError("The front reached fewer than two loggers: use --method transient, which needs one.")
    route_s = travel_s(grid, loggers[seen]) / SPEEDS[:, None, None]
    began_s = front.arrival_s[seen, None] - route_s
    start_s = np.median(began_s, axis=1, keepdims=True)
    variance = CLOCK_S**2 + (ROUTE_ERROR * front.arrival_s[seen, None]) ** 2
    cost = (FREEDOM + 1) / 2 * np.log1p((began_s - start_s) ** 2 / (FREEDOM * variance)).sum(axis=1)
    cost += (np.log(SPEEDS)[:, None] / SPEED_ERROR) ** 2 / 2
    cost[:, grid.nodes.is_source] = np.inf
    return -cost.min(axis=0)
