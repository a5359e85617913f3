"""A small sample of a scenario's hours, on which background leakage is calibrated and bursts are sized."""

from dataclasses import dataclass, replace

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.leaks import Background, Leaks
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.solution import Sensors, Solution
from burstwatch.hydraulics.solver import Solver
from burstwatch.hydraulics.state import State
from burstwatch.progress import progress
from burstwatch.series.clock import DAY_H, HOUR_S
from burstwatch.synthesis.operating import control_room
from burstwatch.synthesis.period import Period
from burstwatch.synthesis.scenario import DemandSection
from burstwatch.synthesis.users import Users

FIRST_PRESSURE_M = 40.0
ROUNDS, CLOSE_ENOUGH = 40, 1e-3  # of the calibration
SIZING_EVERY_H = 3
STRIDE = 7  # shares no factor with 24, so that neighbouring hours are taken from different seasons


@dataclass(frozen=True, eq=False)
class TypicalDay:
    """24 snapshots with no burst, one for each hour of the day, from days all through the scenario."""

    solver: Solver
    state: State
    loads: Loads
    background: Background

    def pressure_m(self, nodes: Indices, flow_lps: Array) -> Array:
        """The mean pressure at each node while it alone gives so much more water. A failure to solve counts as 0."""
        hours = slice(None, None, SIZING_EVERY_H)
        assert self.loads.pipe_demand_m3s is not None
        leaks = Leaks(nodes[:, None, None], flow_lps[:, None, None] / 1000, exponent=0.0)
        loads = Loads(self.loads.demand_m3s[hours], leaks, self.loads.pipe_demand_m3s[hours], self.background)
        distinct, column = np.unique(nodes, return_inverse=True)
        head_m = self.solver.read(self.state[hours], loads, Sensors(distinct)).head_m[np.arange(len(nodes)), :, column]
        return np.nan_to_num(head_m - self.solver.network.elevation_m[nodes, None]).clip(min=0).mean(axis=1)

    def first_guess(self) -> Solution:
        assert self.loads.pipe_demand_m3s is not None
        loads = Loads(self.loads.demand_m3s.mean(axis=0), None, self.loads.pipe_demand_m3s.mean(axis=0))
        return self.solver.solve(self.state[0], replace(loads, background=self.background))


def calibrated_day(solver: Solver, users: Users, mains: Indices, period: Period, demand: DemandSection) -> TypicalDay:
    """Find the coefficient of eq. 13 that makes background leakage the share of the request that was asked for.

    It is the same for each metre of the mains, but for zones with a share of their own.
    """
    network, hour = solver.network, np.arange(DAY_H)
    day = (hour * STRIDE % DAY_H) * (len(period.clock) // DAY_H) // DAY_H
    loads = users.loads((day * DAY_H + hour) * period.steps_per_hour)

    has_own = np.isfinite(users.background_share)
    pool = np.where(has_own, np.arange(len(has_own)) + 1, 0)[users.zone]
    share = np.where(has_own, users.background_share, demand.background_share) * users.coefficient.mean(axis=0)
    wanted_m3s = np.bincount(pool, users.mean_m3s.clip(min=0) * share[users.zone])
    pool = pool[users.nodes + mains]
    length_m = np.bincount(pool, network.length_m[mains], len(wanted_m3s))
    wanted_m3s[length_m == 0] = 0.0
    beta = wanted_m3s / np.maximum(length_m, 1e-9) / FIRST_PRESSURE_M**demand.background_exponent

    def background() -> Background:
        coefficient = np.zeros(len(network.link_names))
        coefficient[mains] = beta[pool]
        return Background(coefficient, demand.background_exponent)

    hourly, none = replace(period, step_s=HOUR_S), np.empty(0, np.int64)
    with control_room(network, hourly, background(), none) as room, progress("Calibrating", DAY_H) as advance:
        snapshots = room.run(loads, advance)
    state, found = snapshots.state[snapshots.firsts], None
    for _ in range(ROUNDS):
        found = solver.solve(state, replace(loads, background=background()), start=found)
        if not found.converged.any():
            raise BurstwatchError("The network cannot be solved under this demand: try `burstwatch network` on it.")
        lost_m3s = np.bincount(pool, found.background_m3s[found.converged].mean(axis=0)[mains], len(beta))
        if np.allclose(lost_m3s, wanted_m3s, rtol=CLOSE_ENOUGH, atol=1e-9):
            return TypicalDay(solver, state, loads, background())
        beta *= np.clip(wanted_m3s / np.maximum(lost_m3s, 1e-300), 0.1, 3)
    raise BurstwatchError("The network has too little pressure to leak so much: lower background_share or mean_lps.")
