"""How a network is run through time: tank levels, controls, rules, and pump and reservoir patterns, all by EPANET."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.compiling import entry_point
from burstwatch.hydraulics.connectivity import supplied
from burstwatch.hydraulics.dead_ends import run_past_dead_ends
from burstwatch.hydraulics.epanet23 import allows_backflow
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.positions import HEAD_MARGIN_M, SHUT_IN_M3S
from burstwatch.hydraulics.sections import Sections, read_sections
from burstwatch.hydraulics.state import Mode, State
from burstwatch.hydraulics.toolkit import EpanetError, Link, Node, Option, Project, Status, Time, open_project

# EPANET stops at this relative change of flow. Its rounding keeps some networks from reaching a tight one, and it
# then leaves its valves unchecked, so a run that fails is loosened tenfold at a time.
TIGHTEST_ACCURACY, ACCURACY, LOOSEST_ACCURACY = 1e-8, 1e-6, 1e-3
TRIALS, EXTRA_TRIALS = 60, 10
MOST_TRIALS = 10_000  # A file may ask for so many that a network with no balance would run for hours.
LONGEST_RUN_S = 2**31 - 2**24  # EPANET's clock has 32 bits on Windows
LONGEST_STEP_S = 3600  # over which a tank's flow is taken as constant
DRY_SHARE = 1e-7  # of its coefficient, that a dry emitter keeps: EPANET cannot start one again from no flow
PLAIN_PIPE = 1  # the toolkit's code


class Operations:
    """One run of EPANET, from time 0 in steps of `step_s`. Between them it takes its own steps, to every event."""

    def __init__(self, network: Network, sections: Sections, project: Project, step_s: int) -> None:
        self.network, self.sections, self.project, self.step_s = network, sections, project, step_s
        self.time_s = 0
        self.balanced = True  # whether EPANET met its accuracy at this time
        self._solved = False
        named = {field.strip('"') for row in sections.of("CONTROLS", "RULES") for field in row.fields}
        is_named = np.array([name in named for name in network.link_names])
        self._switched = np.flatnonzero((is_named & ~network.check_valve) | (network.link_kinds == "pump"))
        self._setting_units = np.array([network.units.setting(kind) for kind in network.link_kinds[self._switched]])
        regulating = np.isfinite(network.setting) & (network.link_kinds != "pump")
        self._first_mode = np.select([network.closed, regulating], [Mode.SHUT, Mode.REGULATING], Mode.OPEN)
        self._first_setting = np.nan_to_num(network.setting)
        self._has_file_demands = True
        self._one_way = np.flatnonzero((network.emitter > 0) & (not allows_backflow(sections)))  # emitters
        self._dry = np.zeros(len(self._one_way), dtype=bool)

    def state(self) -> State:
        """The state at the present time, once the controls have acted."""
        self._solve()
        mode, setting = self._first_mode.astype(np.int8), self._first_setting.copy()
        mode[self._switched], setting[self._switched] = self._switched_links()
        mode[self._blocked_pumps(mode)] = Mode.SHUT
        return State(self._source_heads_m(), mode, setting)

    def passing(self) -> Mask:
        """The links that EPANET has open at the present time, but for the pumps that are `stalled`."""
        self._solve()
        is_open = self.project.values(Link.STATE, range(len(self.network.link_names))) > Status.CLOSED
        is_open[self.stalled()] = False
        return is_open

    def stalled(self) -> Indices:
        """The pumps of constant power that are switched on, and deliver no water."""
        pumps = self.network.power_pumps
        pumps = pumps[self.flow_m3s(pumps) < SHUT_IN_M3S]
        return pumps[self.project.values(Link.STATE, pumps) > Status.CLOSED]

    def head_m(self, nodes: Indices) -> Array:
        """EPANET's own heads at the present time."""
        self._solve()
        return self.project.values(Node.HEAD, nodes) * self.network.units.length_m

    def flow_m3s(self, links: Indices) -> Array:
        self._solve()
        return self.project.values(Link.FLOW, links) * self.network.units.flow_m3s

    def draw(self, outflow_m3s: Array) -> None:
        """From now on take these fixed flows from the nodes, in place of the file's demands and emitters."""
        if self._has_file_demands:
            if self.time_s > 0:
                raise ValueError("a run that is given its outflows must have them from time 0")
            self._clear_demands()
        self.project.set_demands(_write_demands, outflow_m3s[self.network.junctions] / self.network.units.flow_m3s)
        self._solved = False

    def emit(self, nodes: Indices, coefficient: Array, exponent: float) -> None:
        """Give these junctions emitters, in m3/s at 1 m of pressure. `exponent` is the one that the project has."""
        units = self.network.units
        self.project.set_values(Node.EMITTER, nodes, coefficient / units.flow_m3s * units.pressure_m**exponent)
        self._solved = False

    def resize_emitters(self, coefficient: Array) -> None:
        """Give the network's emitters these coefficients, one for each node. Those that are dry stay dry."""
        self.network = replace(self.network, emitter=coefficient)
        share = np.ones(len(coefficient))
        share[self._one_way[self._dry]] = DRY_SHARE
        nodes = np.flatnonzero(coefficient)
        self.emit(nodes, (share * coefficient)[nodes], self.network.emitter_exponent)

    def shut(self, links: Indices) -> None:
        """Shut these links, until a control or a pattern opens them."""
        self.project.set_values(Link.STATUS, links, np.zeros(len(links)))
        self._solved &= not len(links)

    def advance(self) -> None:
        """Go on by one step."""
        target_s = self.time_s + self.step_s
        while self.time_s < target_s:
            self.advance_to_event()

    def advance_to_event(self) -> None:
        """Go on to the end of the step, or to a control or a full or empty tank that comes before it."""
        self._solve()
        taken_s = self.project.seconds("nextH")
        if taken_s == 0:
            raise BurstwatchError(f"EPANET cannot run on past {self.time_s} s; ask for a shorter period.")
        self.time_s += taken_s
        self._solved = False

    def _solve(self) -> None:
        if self._solved:
            return
        self._balance()
        for _ in range(len(self._one_way) if self._has_file_demands else 0):
            if not self._switch_emitters():
                break
            self._balance()
        self._solved = True

    def _switch_emitters(self) -> bool:
        """Stop the emitters that draw water in, and start those that have pressure again. Gives whether any changed."""
        network, nodes = self.network, self._one_way
        dry = self.project.values(Node.HEAD, nodes) * network.units.length_m < network.elevation_m[nodes]
        if (dry == self._dry).all():
            return False
        self._dry = dry
        self.emit(nodes, network.emitter[nodes] * np.where(dry, DRY_SHARE, 1.0), network.emitter_exponent)
        return True

    def _balance(self) -> None:
        try:
            while not self._try() and (accuracy := self.project.get("getoption", Option.ACCURACY)) < LOOSEST_ACCURACY:
                self.project.call("setoption", Option.ACCURACY, min(10 * accuracy, LOOSEST_ACCURACY))
        except EpanetError as error:
            raise BurstwatchError(
                f"EPANET cannot solve the network at hour {self.time_s / 3600:g} ({error}); "
                "check its diameters, and that every part has a source."
            ) from None

    def _try(self) -> bool:
        self.balanced = run_past_dead_ends(self.project, self.network) <= self.project.get("getoption", Option.TRIALS)
        return self.balanced

    def _source_heads_m(self) -> Array:
        """EPANET goes on drawing from an empty tank if its pipe loses next to no head. That tank is not yet empty."""
        network = self.network
        head_m = self.head_m(network.sources)
        for tank in network.tanks:
            column = np.searchsorted(network.sources, tank.node)
            wet_m = network.elevation_m[tank.node] + tank.min_level_m + 1.01 * HEAD_MARGIN_M
            if head_m[column] < wet_m and self.project.value(Node.DEMAND, tank.node) < 0:
                head_m[column] = wet_m
        return head_m

    def _switched_links(self) -> tuple[Indices, Array]:
        """EPANET's status mixes what was ordered with what the water did. Only the orders are kept."""
        kinds = self.network.link_kinds[self._switched]
        status = self.project.values(Link.STATE, self._switched)
        setting = self.project.values(Link.SETTING, self._switched) * self._setting_units
        # A valve that is fixed open or shut reports a setting of 0.
        has_setting = (setting != 0) | (status == Status.ACTIVE) | (status == Status.SHORT_OF_FLOW)
        regulating = has_setting & (kinds != "pipe") & (kinds != "pump") & (kinds != "gpv")
        shut = (status == Status.CLOSED) & ~(regulating & ((kinds == "prv") | (kinds == "psv")))
        mode = np.where(shut, Mode.SHUT, np.where(regulating, Mode.REGULATING, Mode.OPEN))
        return mode, np.where(regulating | (kinds == "pump"), setting, 0.0)

    def _blocked_pumps(self, mode: NDArray[np.int8]) -> Indices:
        """A pump can stall in EPANET behind a PRV or check valve that its own lift would open. It stays stalled.

        One at a dead end is left to the kernel, which runs it if a burst or a demand draws water there.
        """
        network, pumps = self.network, self.stalled()
        if not len(pumps):
            return pumps
        is_open = mode != Mode.SHUT
        is_open[pumps] = False
        reached = supplied(network, is_open)
        return pumps[reached[network.start_node[pumps]] & reached[network.end_node[pumps]]]

    def _clear_demands(self) -> None:
        project, junctions = self.project, self.network.junctions
        for node in junctions.tolist():
            for category in range(1, project.integer("getnumdemands", node + 1) + 1):
                project.call("setbasedemand", node + 1, category, 0.0)
                project.call("setdemandpattern", node + 1, category, 0)
        project.set_values(Node.EMITTER, junctions, np.zeros(len(junctions)))
        project.call("setoption", Option.DEMAND_MULTIPLIER, 1.0)
        project.set_demand_model(None)
        # The file's short steps served its demands' patterns. Events still cut a step short.
        reservoirs, pumps = self.network.sources, [pump.link for pump in self.network.pumps]
        if not project.values(Node.PATTERN, reservoirs).any() and not project.values(Link.PATTERN, pumps).any():
            project.set_time(Time.PATTERN_START, 0)
            project.set_time(Time.PATTERN_STEP, self.step_s)
        project.set_time(Time.HYDRAULIC_STEP, min(self.step_s, LONGEST_STEP_S))
        project.call("initH", 0)
        self._has_file_demands = False


@contextmanager
def open_operations(network: Network, step_s: int = 3600, accuracy: float = ACCURACY) -> Iterator[Operations]:
    """Start a run. Runs share nothing, so any number can go on at once, in threads or processes."""
    if step_s < 1 or step_s != int(step_s):
        raise ValueError(f"the step must be a whole number of seconds, not {step_s}")
    sections = read_sections(network.text)
    with open_project(sections) as project:
        _follow_changes(project, network)
        project.call("setoption", Option.ACCURACY, accuracy)
        trials = np.clip(project.get("getoption", Option.TRIALS), TRIALS, MOST_TRIALS)
        project.call("setoption", Option.TRIALS, float(trials))
        project.call("setoption", Option.EXTRA_TRIALS, float(EXTRA_TRIALS))
        project.set_time(Time.DURATION, LONGEST_RUN_S)
        project.set_time(Time.REPORT_START, 0)
        project.set_time(Time.REPORT_STEP, int(step_s))  # EPANET stops at every report time
        with project.hydraulics():
            yield Operations(network, sections, project, int(step_s))


def operate(network: Network, steps: int = 24, step_s: int = 3600) -> State:
    """The states at times 0, `step_s`, ... under the file's own demands."""
    states = []
    with open_operations(network, step_s) as operations:
        for step in range(steps):
            if step:
                operations.advance()
            states.append(operations.state())
    return State.stacked(states)


def _follow_changes(project: Project, network: Network) -> None:
    """Tell EPANET where the network's arrays differ from its text."""
    units, pipes, links = network.units, network.pipes, np.arange(len(network.link_names))
    bored = np.concatenate([pipes, network.valves])
    for link in np.flatnonzero(network.check_valve & network.closed).tolist():
        project.set_link_type(link, PLAIN_PIPE)  # EPANET will not shut a check valve
    emitter = network.emitter / units.flow_m3s * units.pressure_m**network.emitter_exponent
    properties: list[tuple[Node | Link, Indices, Array]] = [
        (Link.LENGTH, pipes, network.length_m / units.length_m),
        (Link.DIAMETER, bored, network.diameter_m / units.diameter_m),
        (Link.ROUGHNESS, pipes, network.roughness / units.roughness),
        (Link.MINOR_LOSS, bored, np.maximum(network.minor_loss, 1e-15)),  # EPANET refuses a change to 0
        (Link.INITIAL_STATUS, links, np.where(network.closed, 0.0, 1.0)),
        (Node.EMITTER, network.junctions, emitter),
    ]
    for code, elements, values in properties:
        changed = elements[~np.isclose(project.values(code, elements), values[elements], rtol=1e-12, atol=1e-14)]
        project.set_values(code, changed, values[changed])
    tanks = network.tanks
    project.set_values(Node.CAN_OVERFLOW, [tank.node for tank in tanks], [tank.can_overflow for tank in tanks])
    law = network.pressure_driven
    project.set_demand_model(
        (law.minimum_m / units.pressure_m, law.required_m / units.pressure_m, law.exponent) if law else None
    )


@entry_point
def _write_demands(write: Any, handle: int, demands: Array) -> int:
    """Compiled because it runs at every step, and kept here so that reading a file needs no Numba."""
    code = 0
    for node in range(len(demands)):
        code = max(code, write(handle, node + 1, 1, demands[node]))
    return code
