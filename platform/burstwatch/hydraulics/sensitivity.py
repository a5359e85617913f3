"""How the sensors' readings change with a leak at each node and with each link's resistance."""

from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array
from burstwatch.hydraulics.adjoint import solve_adjoints
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.solution import Sensors, Solution
from burstwatch.hydraulics.solver import TOLERANCE_M, Solver
from burstwatch.hydraulics.state import State


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """After the snapshots' axes come the sensors, heads (m) before flows (m3/s), and then the nodes or links."""

    leak: Array  # for each m3/s drawn at a node
    resistance: Array  # for each unit of the logarithm of `State.resistance`; 0 for a link that this does not affect


def sensitivities(
    solver: Solver, state: State, loads: Loads, sensors: Sensors, *, start: Solution | None = None
) -> Sensitivities:
    """The derivatives at each snapshot's solution, with valves and pumps staying in the positions they have there."""
    problem = solver.pose(state, loads, start)
    nodes, links = solver.checked(sensors)
    cut, count = solver.cut, len(nodes) + len(links)
    leak = np.empty((*problem.grid, count, len(cut.network.node_names)))
    resistance = np.empty((*problem.grid, count, len(cut.network.link_names)))
    solve_adjoints(problem.system, problem.inputs, problem.new_block(), nodes, links, leak, resistance, TOLERANCE_M)
    whole_links = len(solver.network.link_names)
    if len(cut.pipes):
        resistance = resistance[..., :whole_links] + cut.collect(resistance[..., whole_links:])
    return Sensitivities(problem.shaped(leak[..., : len(solver.network.node_names)]), problem.shaped(resistance))
