"""Tanks, pumps and controls answering a scenario's loads.

EPANET runs them under a lumped copy of the loads, with emitters for the leaks. It needs nothing from the kernel, so
the kernel can then solve a whole block of its snapshots at once, several times faster than one by one.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.leaks import Background, Leaks
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.operations import Operations, open_operations
from burstwatch.hydraulics.simulation import _at_pipe_ends as at_pipe_ends
from burstwatch.hydraulics.state import State
from burstwatch.hydraulics.toolkit import Node, Option, Time
from burstwatch.synthesis.period import HOUR_S, Period
from burstwatch.synthesis.request import DAY_S

ACCURACY = 1e-4
LEAST_EMITTER = 1e-12  # m3/s at 1 m: EPANET cannot start an emitter from no flow in mid-run
LEAST_PRESSURE_M = 0.1
LEAK_TOLERANCE, LEAK_ROUNDS = 0.005, 6


@dataclass(frozen=True, eq=False)
class Snapshots:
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


class ControlRoom:
    def __init__(self, operations: Operations, seepage: Array, exponent: float) -> None:
        self.operations, self.network = operations, operations.network
        self.seepage, self.exponent = seepage, exponent
        self.step_s, operations.step_s = operations.step_s, 1
        self.pressure_m = np.full(len(seepage), np.inf)  # at the leaks, when last seen
        self.leaking = np.empty(0, np.int64)

    def run(self, loads: Loads) -> Snapshots:
        """Go through the steps of a block, which are the first axis of `loads`."""
        assert loads.pipe_demand_m3s is not None and loads.leaks is not None
        operations, leaks, states, rows, shares = self.operations, loads.leaks, [], [], []
        for row, along_m3s in enumerate(loads.pipe_demand_m3s):
            request_m3s = loads.demand_m3s[row] + at_pipe_ends(self.network, along_m3s)
            self._load(request_m3s, replace(leaks, coefficient=leaks.coefficient[row], widening=leaks.widening[row]))
            end_s = operations.time_s + self.step_s
            while (start_s := operations.time_s) < end_s:
                states.append(operations.state())
                operations.advance()
                rows.append(row)
                shares.append((operations.time_s - start_s) / self.step_s)
        return Snapshots(State.stacked(states), np.array(rows), np.array(shares))

    def _load(self, request_m3s: Array, leaks: Leaks) -> None:
        """All emitters have one exponent, so a crack's emitter is matched to it at the pressure that it meets."""
        self.operations.draw(request_m3s)
        nodes = np.unique(leaks.node[leaks.coefficient > 0])
        if not len(nodes) and not len(self.leaking):
            return
        changed, self.leaking = np.union1d(nodes, self.leaking), nodes
        for _ in range(LEAK_ROUNDS):
            at_m = self.pressure_m[leaks.node]
            at_m = np.where(np.isfinite(at_m), at_m, 30.0)
            matched = np.bincount(leaks.node, leaks.flow_m3s(at_m) / at_m**self.exponent, len(self.seepage))
            self.set_emitters(changed, (self.seepage + matched)[changed])
            before_m = self.pressure_m[nodes]
            found_m = self.operations.head_m(nodes) - self.network.elevation_m[nodes]
            self.pressure_m[nodes] = np.maximum(found_m, LEAST_PRESSURE_M)
            if (abs(before_m / self.pressure_m[nodes] - 1) <= LEAK_TOLERANCE).all():
                break

    def set_emitters(self, nodes: Indices, coefficient: Array) -> None:
        units = self.network.units
        self.operations.project.set_values(
            Node.EMITTER, nodes, coefficient / units.flow_m3s * units.pressure_m**self.exponent
        )
        self.operations._solved = False


@contextmanager
def control_room(network: Network, period: Period, background: Background, leaky: Indices) -> Iterator[ControlRoom]:
    """Start a run in which the `leaky` nodes may burst."""
    seepage = at_pipe_ends(network, background.coefficient * network.length_m)
    seepage[leaky] += LEAST_EMITTER
    with open_operations(network, period.step_s, ACCURACY) as operations:
        project, units, law = operations.project, network.units, network.pressure_driven
        assert law
        operations.draw(np.zeros(len(seepage)))
        project.set_demand_model((law.minimum_m / units.pressure_m, law.required_m / units.pressure_m, law.exponent))
        project.call("setoption", Option.EMITTER_EXPONENT, background.exponent)
        room = ControlRoom(operations, seepage, background.exponent)
        room.set_emitters(network.junctions, seepage[network.junctions])

        clock_s = int(period.clock.hour_of_day[0]) * HOUR_S
        project.set_time(Time.START_CLOCK, clock_s)
        project.set_time(Time.PATTERN_START, network.pattern_start_s + (clock_s - network.start_clock_s) % DAY_S)
        project.call("initH", 0)
        yield room
