"""A network's solver and its own working day, each made once."""

from functools import lru_cache

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.operations import operate
from burstwatch.hydraulics.solution import Readings, Sensors
from burstwatch.hydraulics.solver import Solver
from burstwatch.hydraulics.state import Mode, State
from burstwatch.series.clock import DAY_H

LPS = 1000.0  # in a m3/s
PATTERN_SAMPLES = 4  # in a step, since a pattern may be finer
NUDGE = 0.05  # for finite differences: metres of head, or a share of demand


@lru_cache(maxsize=4)
def solver_for(network: Network) -> Solver:
    return Solver(network)


@lru_cache(maxsize=4)
def model_day(network: Network) -> State:
    """The model's own state at each hour of the day, from midnight."""
    return operate(network, DAY_H)[(np.arange(DAY_H) - network.start_clock_s // 3600) % DAY_H]


def model_demand_m3s(network: Network, week_s: Indices) -> Array:
    """The model's own demand at these times. Its patterns are taken to start on a Monday."""
    return network.demand_m3s((week_s - network.start_clock_s) % (7 * DAY_H * 3600))


def as_read(readings: Readings) -> Array:
    """Heads in metres, and then flows in L/s."""
    return np.concatenate([readings.head_m, LPS * readings.flow_m3s], axis=-1)


def inlet_effects(network: Network, state: State, demand_m3s: Array, sensors: Sensors) -> Array:
    """Rows of what the sensors would show of a metre more at each source, and at each pressure-reducing valve."""
    valves = np.flatnonzero((network.link_kinds == "prv") & (state.mode == Mode.REGULATING))
    sources = len(network.sources)
    head_m, setting = (np.tile(part, (sources + len(valves) + 1, 1)) for part in (state.source_head_m, state.setting))
    head_m[np.arange(sources), np.arange(sources)] += NUDGE
    setting[sources + np.arange(len(valves)), valves] += NUDGE
    read = as_read(solver_for(network).read(State(head_m, state.mode, setting), Loads(demand_m3s), sensors))
    return np.nan_to_num(read[:-1] - read[-1]) / NUDGE
