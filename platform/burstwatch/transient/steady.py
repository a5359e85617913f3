"""The steady flow that a pressure wave disturbs."""

from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.operations import operate
from burstwatch.hydraulics.solver import Solver
from burstwatch.hydraulics.state import State
from burstwatch.series.clock import DAY_H, HOUR_S

HOUR_AWAY_M = 0.02  # what an hour between the model's clock and the site's counts as, beside a gap in head


@dataclass(frozen=True, eq=False)
class Steady:
    network: Network
    state: State
    head_m: Array  # nodes
    flow_m3s: Array  # links
    outflow_m3s: Array  # nodes; negative where water is put in

    @property
    def pressure_m(self) -> Array:
        return self.head_m - self.network.elevation_m


def steady_at(network: Network, hour: int = 0) -> Steady:
    """The model as it stands this many hours into its run."""
    return steady_under(network, operate(network, steps=hour + 1)[hour], Loads(network.demand_m3s(HOUR_S * hour)))


def steady_under(network: Network, state: State, loads: Loads) -> Steady:
    solution = Solver(network).solve(state, loads)
    if not solution.converged:
        raise BurstwatchError("The network has no steady state to start from: check it with `burstwatch network`.")
    return Steady(network, state, solution.head_m, solution.flow_m3s, solution.demand_m3s + solution.emitter_m3s)


def likest_hour(network: Network, nodes: Indices, head_m: Array, hour_of_day: float) -> int:
    """The hour of the model's first day whose heads are most like these. It is the likeliest to run the right pumps."""
    hours = np.arange(DAY_H)
    day = Solver(network).solve(operate(network, steps=DAY_H), Loads(network.demand_m3s(HOUR_S * hours)))
    away_h = np.abs((hours + network.start_clock_s / HOUR_S - hour_of_day + 12) % DAY_H - 12)
    gap_m = np.abs(day.head_m[:, nodes] - head_m).mean(axis=1) + HOUR_AWAY_M * away_h
    return int(np.argmin(np.nan_to_num(gap_m, nan=np.inf)))
