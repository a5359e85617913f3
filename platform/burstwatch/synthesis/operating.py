"""Tanks, pumps and controls answering a scenario's loads.

EPANET runs them under a lumped copy of the loads, with emitters for the leaks. It needs nothing from the kernel, so
the kernel can then solve a whole block of its snapshots at once, several times faster than one by one.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.leaks import Background, Leaks
from burstwatch.hydraulics.loads import Loads, at_pipe_ends
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.operations import Operations, open_operations
from burstwatch.hydraulics.state import State
from burstwatch.hydraulics.toolkit import Node, Option, Time
from burstwatch.series.clock import DAY_S, HOUR_S
from burstwatch.synthesis.period import Period
from burstwatch.synthesis.timers import with_repeating_timers

ACCURACY = 1e-2  # of Newton's last step, so the error that is left is near its square
LEAST_EMITTER = 1e-12  # m3/s at 1 m: EPANET cannot start an emitter from no flow in mid-run
FIRST_PRESSURE_M, LEAST_PRESSURE_M = 30.0, 0.1
BOUNDLESS_DIAMETER = 1e7
LEAK_TOLERANCE, LEAK_ROUNDS = 0.03, 6  # the tolerance is a share of the pressure


@dataclass(frozen=True, eq=False)
class StepStates:
    """A step has one snapshot, and one more for each control that acts or tank that fills within it."""

    state: State
    row: Indices  # the step that each belongs to, counted from the block's first
    share: Array  # of that step

    @property
    def firsts(self) -> Indices:
        return np.flatnonzero(np.diff(self.row, prepend=-1))

    def mean(self, values: Array) -> Array:
        """Each step's mean of rows given for each snapshot."""
        return np.add.reduceat(values * self.share[:, None], self.firsts)


class EpanetRun:
    """A run of EPANET in which each node seeps by an emitter of its own."""

    def __init__(self, operations: Operations, seepage: Array, exponent: float) -> None:
        self.operations, self.network = operations, operations.network
        self.seepage, self.exponent = seepage, exponent
        self.pressure_m = np.full(len(seepage), FIRST_PRESSURE_M)  # at the leaks, when last seen
        self.leaking = np.empty(0, np.int64)

    def run(self, loads: Loads, advance: Callable[[float], None]) -> StepStates:
        """Go through the steps of a block, which are the first axis of `loads`."""
        assert loads.pipe_demand_m3s is not None
        operations, leaks, states, rows, shares = self.operations, loads.leaks, [], [], []
        for row, along_m3s in enumerate(loads.pipe_demand_m3s):
            request_m3s = loads.demand_m3s[row] + at_pipe_ends(self.network, along_m3s)
            operations.draw(request_m3s)
            if leaks:
                self._leak(replace(leaks, coefficient=leaks.coefficient[row], widening=leaks.widening[row]))
            end_s = operations.time_s + operations.step_s
            while (start_s := operations.time_s) < end_s:
                states.append(operations.state())
                operations.advance_to_event()
                rows.append(row)
                shares.append((operations.time_s - start_s) / operations.step_s)
            advance(1)
        return StepStates(State.stacked(states), np.array(rows), np.array(shares))

    def _leak(self, leaks: Leaks) -> None:
        """All emitters have one exponent, so a crack's emitter is matched to it at the pressure that it meets."""
        nodes = np.unique(leaks.node[leaks.coefficient > 0])
        if not len(nodes) and not len(self.leaking):
            return
        changed, self.leaking = np.union1d(nodes, self.leaking), nodes
        for _ in range(LEAK_ROUNDS):
            at_m = self.pressure_m[leaks.node]
            matched = np.bincount(leaks.node, leaks.flow_m3s(at_m) / at_m**self.exponent, len(self.seepage))
            self.operations.emit(changed, (self.seepage + matched)[changed], self.exponent)
            before_m = self.pressure_m[nodes]
            found_m = self.operations.head_m(nodes) - self.network.elevation_m[nodes]
            self.pressure_m[nodes] = np.maximum(found_m, LEAST_PRESSURE_M)
            if (abs(before_m / self.pressure_m[nodes] - 1) <= LEAK_TOLERANCE).all():
                break


def has_only_tanks(network: Network) -> bool:
    """Such a model leaves out what fills its tanks. They would soon run dry, so they are held at their first level."""
    return "reservoir" not in network.node_kinds and all(demand.base_m3s >= 0 for demand in network.demands)


@contextmanager
def control_room(network: Network, period: Period, background: Background, leaky: Indices) -> Iterator[EpanetRun]:
    """Start a run in which the `leaky` nodes may burst."""
    seepage = at_pipe_ends(network, background.coefficient * network.length_m)
    seepage[leaky] += LEAST_EMITTER
    clock_s = int(period.clock.hour_of_day[0]) * HOUR_S
    start_s = (clock_s - network.start_clock_s) % DAY_S  # the model's first time that is this time of day
    network = with_repeating_timers(network, start_s, len(period.clock) * HOUR_S)
    with open_operations(network, period.step_s, ACCURACY) as operations:
        project, units, law = operations.project, network.units, network.pressure_driven
        assert law
        operations.draw(np.zeros(len(seepage)))
        project.set_demand_model((law.minimum_m / units.pressure_m, law.required_m / units.pressure_m, law.exponent))
        project.call("setoption", Option.EMITTER_EXPONENT, background.exponent)
        operations.emit(network.junctions, seepage[network.junctions], background.exponent)

        if has_only_tanks(network):
            project.set_values(Node.TANK_DIAMETER, network.sources, np.full(len(network.sources), BOUNDLESS_DIAMETER))
        project.set_time(Time.START_CLOCK, clock_s)
        project.set_time(Time.PATTERN_START, network.pattern_start_s + start_s)
        project.call("initH", 0)
        yield EpanetRun(operations, seepage, background.exponent)
