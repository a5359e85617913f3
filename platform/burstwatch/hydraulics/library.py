"""Burst libraries: what the sensors would read with a burst of each size at each node."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.leaks import Leaks
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.solution import Readings, Sensors
from burstwatch.hydraulics.solver import Solver
from burstwatch.hydraulics.state import State

LIBRARY_TOLERANCE_M = 1e-3  # a pressure logger resolves about ten times this


def burst_library(
    solver: Solver,
    state: State,
    loads: Loads,
    sensors: Sensors,
    nodes: Indices,
    coefficients: Array,
    exponent: float = 0.5,
    tolerance_m: float = LIBRARY_TOLERANCE_M,
) -> Readings:
    """Readings with the axes (size, node, step), for a state and leak-free loads whose one leading axis is the step.

    A burst is coefficient p^exponent m3/s. `coefficients` has the shape (sizes,), or (sizes, nodes).
    """
    if loads.leaks is not None:
        raise ValueError("a library starts from loads without leaks: add known ones to the demand")
    base = solver.solve(state, loads)
    if base.iterations.ndim > 1:
        raise ValueError("a library's state and loads take one leading axis, the step")
    coefficient, node = np.broadcast_arrays(np.reshape(coefficients, (len(coefficients), -1)), nodes)
    bursts = Leaks(node.reshape(-1, 1, 1), coefficient.reshape(-1, 1, 1), exponent)
    found = solver.read(state, replace(loads, leaks=bursts), sensors, start=base, tolerance_m=tolerance_m)
    arrays: tuple[NDArray, ...] = (found.head_m, found.flow_m3s, found.leak_m3s, found.iterations)
    return Readings(*(array.reshape(node.shape + array.shape[1:]) for array in arrays))
