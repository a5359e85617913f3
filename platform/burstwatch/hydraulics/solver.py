"""The snapshot solver: steady heads and flows for many states and loads of one network at once."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.along_pipes import cut_pipes
from burstwatch.hydraulics.batch import Outputs, new_outputs, solve_scenarios
from burstwatch.hydraulics.devices import find_devices, first_flows
from burstwatch.hydraulics.elimination import plan_elimination
from burstwatch.hydraulics.headloss import check_friction, link_friction
from burstwatch.hydraulics.lanes import WIDTH
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.newton import System
from burstwatch.hydraulics.outlets import Outlets
from burstwatch.hydraulics.positions import ACTIVE, OPEN
from burstwatch.hydraulics.problem import Problem, checked_indices, pose
from burstwatch.hydraulics.solution import Guess, Readings, Sensors, Solution
from burstwatch.hydraulics.state import Mode, State

TOLERANCE_M = 1e-6
FIRST_PRESSURE_M = 100.0  # the first guess: high, since leaks and demands converge best from above
TASKS_PER_THREAD = 8  # scenarios differ in cost, so the threads take small parts in turn
NONE = np.empty(0, dtype=np.int64)


class Solver:
    """Make one for a network and keep it. It changes no more, so threads may share it.

    The leading axes of a state, its loads and a start broadcast to (), (scenarios,) or (scenarios, steps).
    Each step of a scenario starts from what the step before it found.
    """

    def __init__(self, network: Network, *, along_pipes: bool = False, threads: int | None = None) -> None:
        check_friction(network)
        self.network = network
        self.threads = threads or _cores()
        self.cut = cut_pipes(network, network.pipes if along_pipes else NONE)
        cut = self.cut.network
        self._system = System(
            start=cut.start_node.astype(np.uint32),
            end=cut.end_node.astype(np.uint32),
            friction=link_friction(cut),
            devices=find_devices(cut, switched=NONE),
            outlets=Outlets(0, 0, NONE, *[np.empty(0)] * 5),
            plan=plan_elimination(cut.node_kinds == "junction", cut.start_node, cut.end_node),
        )
        self._cold = Guess(cut.elevation_m + FIRST_PRESSURE_M, first_flows(cut), np.full(len(cut.link_names), ACTIVE))

    def solve(
        self, state: State, loads: Loads, *, start: Solution | None = None, tolerance_m: float = TOLERANCE_M
    ) -> Solution:
        """Solve, and keep everything. A `start` from this solver, such as the leak-free solution, saves iterations."""
        problem = self.pose(state, loads, start)
        system, cut = problem.system, self.cut.network
        nodes, links = np.arange(len(cut.node_names)), np.arange(len(cut.link_names))
        devices, outlets = np.arange(len(system.devices.link)), np.arange(len(system.outlets.exponent))
        return self._solution(problem, self._run(problem, nodes, links, devices, outlets, tolerance_m))

    def read(
        self,
        state: State,
        loads: Loads,
        sensors: Sensors,
        *,
        start: Solution | None = None,
        tolerance_m: float = TOLERANCE_M,
    ) -> Readings:
        """Solve, and keep only what the sensors see. Beyond that, memory is one block for each thread."""
        problem = self.pose(state, loads, start)
        nodes, links = self.checked(sensors)
        leaks = np.arange(problem.system.outlets.shared, len(problem.system.outlets.exponent))
        found = self._run(problem, nodes, links, NONE, leaks, tolerance_m)
        return Readings(found.head, found.flow, _leak_flows(problem, found.drawn), found.iterations)

    def checked(self, sensors: Sensors) -> tuple[Indices, Indices]:
        nodes = checked_indices(sensors.nodes, len(self.network.node_names), "sensor's node")
        return nodes, checked_indices(sensors.links, len(self.network.link_names), "sensor's link")

    def pose(self, state: State, loads: Loads, start: Solution | None, switched: Indices = NONE) -> Problem:
        """The `switched` links are made devices, so that the kernel can open and shut them."""
        system, guess = self._system, self._cold
        is_metered = np.equal(state.mode, np.int8(Mode.METERED)).any(axis=tuple(range(np.ndim(state.mode) - 1)))
        if further := {*switched.tolist(), *np.flatnonzero(is_metered).tolist()} - {*system.devices.link.tolist()}:
            system = system._replace(devices=find_devices(self.cut.network, np.array(sorted(further))))
        if start is not None:
            guess = start.guess
            if not start.converged.all():
                solved = start.converged[..., None]
                guess = Guess(*(np.where(solved, warm, cold) for warm, cold in zip(guess, self._cold, strict=True)))
        return pose(self.network, self.cut, system, state, loads, guess)

    def share_out(self, scenarios: int, work: Callable[[int, int], None]) -> None:
        """Have the threads do `work(begin, stop)` on parts that together are all the scenarios."""
        size = WIDTH * max(1, scenarios // (WIDTH * self.threads * TASKS_PER_THREAD))
        size = max(size, scenarios * (self.threads == 1))
        tasks = range(0, scenarios, size)
        if len(tasks) == 1:
            work(0, scenarios)
        else:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(lambda begin: work(begin, min(begin + size, scenarios)), tasks))

    def _run(
        self, problem: Problem, nodes: Indices, links: Indices, devices: Indices, outlets: Indices, tolerance_m: float
    ) -> Outputs:
        wanted = (nodes, links, devices, outlets)
        found = new_outputs(problem.grid, *wanted)

        def work(begin: int, stop: int) -> None:
            solve_scenarios(problem.system, problem.inputs, found, problem.new_block(), begin, stop, float(tolerance_m))

        self.share_out(problem.grid[0], work)
        return Outputs._make([*wanted, *map(problem.shaped, found[len(wanted) :])])

    def _solution(self, problem: Problem, found: Outputs) -> Solution:
        nodes, links = len(self.network.node_names), len(self.network.link_names)
        outlets, blank = problem.system.outlets, found.head * 0  # NaN where it failed
        demand, seepage = blank.copy(), blank.copy()
        demand += np.broadcast_to(problem.inputs.demand, (*problem.grid, blank.shape[-1])).reshape(blank.shape)
        asking, seeping = np.split(outlets.node, [outlets.demands])
        demand[..., asking] = np.minimum(demand[..., asking], 0) + found.drawn[..., : outlets.demands]
        seepage[..., seeping] = found.drawn[..., outlets.demands : outlets.shared]
        position = np.full(found.flow.shape, float(OPEN))
        position[..., problem.system.devices.link] = found.position
        return Solution(
            head_m=found.head[..., :nodes],
            flow_m3s=found.flow[..., :links],
            leak_m3s=_leak_flows(problem, found.drawn[..., outlets.shared :]),
            iterations=found.iterations,
            demand_m3s=demand[..., :nodes],
            emitter_m3s=seepage[..., :nodes],
            pipe_demand_m3s=self.cut.collect(demand[..., nodes:]) + blank[..., :1],
            background_m3s=self.cut.collect(seepage[..., nodes:]) + blank[..., :1],
            guess=Guess(found.head, found.flow, position),
        )


def _leak_flows(problem: Problem, drawn: Array) -> Array:
    if drawn.shape[-1] > problem.leaks:
        drawn = drawn[..., : problem.leaks] + drawn[..., problem.leaks :]
    return np.maximum(drawn, 0.0)  # a leak that has just run dry can be below 0 by the tolerance


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
