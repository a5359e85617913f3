"""A network through time under loads that change at every step, with its tanks and controls responding."""

from collections.abc import Iterable, Iterator

import numpy as np

from burstwatch.arrays import Array
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.operations import open_operations
from burstwatch.hydraulics.solution import Solution
from burstwatch.hydraulics.solver import Solver
from burstwatch.hydraulics.state import State


def simulate(solver: Solver, steps: Iterable[Loads], step_s: int = 3600) -> Iterator[tuple[State, Solution]]:
    """The state and solution at times 0, `step_s`, ..., one for each step's loads. Nothing is kept between steps.

    The kernel finds what each node gives. EPANET carries those outflows, fixed, to the next step.
    Through a step that does not converge, it carries the last ones that did.
    """
    network, last = solver.network, None
    with open_operations(network, step_s) as operations:
        for step, loads in enumerate(steps):
            if step == 0:
                along_m3s = np.zeros(1) if loads.pipe_demand_m3s is None else loads.pipe_demand_m3s
                operations.draw(loads.demand_m3s + at_pipe_ends(network, along_m3s))
            else:
                operations.advance()
            state = operations.state()
            solution = solver.solve(state, loads, start=last)
            if solution.converged:
                operations.draw(_outflow_m3s(network, loads, solution))
                tripped = operations.state()  # the new outflows may trip a control that watches a pressure
                if not (np.array_equal(tripped.mode, state.mode) and np.array_equal(tripped.setting, state.setting)):
                    state, solution = tripped, solver.solve(tripped, loads, start=solution)
                    if solution.converged:
                        operations.draw(_outflow_m3s(network, loads, solution))
            last = solution if solution.converged else last
            yield state, solution


def _outflow_m3s(network: Network, loads: Loads, solution: Solution) -> Array:
    outflow_m3s = solution.demand_m3s + solution.emitter_m3s
    if loads.leaks is not None:
        np.add.at(outflow_m3s, np.broadcast_to(loads.leaks.node, solution.leak_m3s.shape), solution.leak_m3s)
    return outflow_m3s + at_pipe_ends(network, solution.pipe_demand_m3s + solution.background_m3s)


def at_pipe_ends(network: Network, along_m3s: Array) -> Array:
    """Half at each end, or all at the junction where the other end is a source, at which EPANET takes no demand."""
    is_junction, start, end = network.node_kinds == "junction", network.start_node, network.end_node
    at_start = along_m3s * (0.5 + 0.5 * is_junction[start] - 0.5 * is_junction[end])
    at_nodes = np.zeros(len(is_junction))
    np.add.at(at_nodes, start, at_start)
    np.add.at(at_nodes, end, along_m3s - at_start)
    return at_nodes
