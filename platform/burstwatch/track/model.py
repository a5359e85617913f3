"""The calibrated model with its leaks: what it says the measures are, and how they would move."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.leaks import Leaks
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.sensitivity import sensitivities
from burstwatch.hydraulics.solution import Readings, Solution
from burstwatch.hydraulics.state import State
from burstwatch.observed.calibrated import SHUT_RESISTANCE
from burstwatch.observed.layout import SensorLayout
from burstwatch.observed.model import LPS, NUDGE
from burstwatch.series.clock import DAY_H, WEEK_H
from burstwatch.track.leak import Leak
from burstwatch.track.snapshots import CLASSES, Snapshots

TOLERANCE_M = 1e-4  # of the solver's last step, after which its error is far less
OPERATED = ("reservoir", "valve", "throttle", "tank", "pump")
FAULT_UNIT = 0.1  # a gauge's error that counts as 1 L/s, in `Calibration.unit`


@dataclass(frozen=True, eq=False)
class Calibration:
    resistance: Array  # links: the logarithm of a factor on the model's
    demand: Array  # nodes: the share more than the model's
    offset: Array  # measures: how much too high the gauge reads
    unit: Array  # measures: the scale of its errors, 1 m for a head
    shut: Indices  # links
    inputs: Array  # (class, input): as they were of late
    # What those are expected to be: as found with an earlier model, or else as the model has them.
    prior_resistance: Array = field(default_factory=lambda: np.zeros(1))
    prior_demand: Array = field(default_factory=lambda: np.zeros(1))
    prior_shut: Indices = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def factors(self) -> Array:
        """On each link's resistance."""
        factors = np.exp(self.resistance)
        factors[self.shut] = SHUT_RESISTANCE
        return factors

    @classmethod
    def none(cls, layout: SensorLayout, unit: Array, hours: Snapshots) -> "Calibration":
        links, nodes = len(layout.network.link_names), len(layout.network.node_names)
        read = 1 - hours.unread
        seen = np.sum(hours.inputs * read, axis=0) / np.maximum(read.sum(axis=0), 1)
        inputs = np.tile(np.where(read.any(axis=0), seen, layout.usual.mean(axis=0)), (CLASSES, 1))
        return cls(np.zeros(links), np.zeros(nodes), np.zeros(len(unit)), unit, np.empty(0, np.int64), inputs)


@dataclass(frozen=True, eq=False)
class Slopes:
    """Arrays are (snapshot, measure, ...), but for the first."""

    measures: Array  # as the model has them
    resistance: Array  # for each link's
    demand: Array  # for each node's
    inputs: Array
    places: Array  # for 1 L/s
    along: Array  # (snapshot, measure, pipe): of that, for a move from the pipe's middle to its start
    swing: Array  # (snapshot, pipe): the logarithm of its pressure over the usual


@dataclass(frozen=True, eq=False)
class Model:
    layout: SensorLayout
    calibration: Calibration
    leaks: Sequence[Leak]

    def with_shut(self, links: Indices) -> "Model":
        return replace(self, calibration=replace(self.calibration, shut=links))

    def read(self, snapshots: Snapshots) -> Array:
        """NaN for a snapshot that has no solution."""
        layout = self.layout
        read = layout.solver.read(*self._pose(snapshots), layout.sensors, start=self._start, tolerance_m=TOLERANCE_M)
        return self._measures(read, snapshots)

    def read_shut(self, snapshots: Snapshots, sets: Sequence[Indices]) -> Array:
        """(set, snapshot, measure): with each of these sets of links shut in place of its own."""
        layout, (state, loads) = self.layout, self._pose(snapshots)
        factors = np.array([replace(self.calibration, shut=links).factors for links in sets])
        state = replace(state, resistance=factors[:, None])
        return self._measures(layout.solver.read(state, loads, layout.sensors, tolerance_m=TOLERANCE_M), snapshots)

    def gaps(self, snapshots: Snapshots) -> Snapshots:
        """The same with what the model leaves unexplained in place of the measures."""
        gap = snapshots.measures - self.read(snapshots)
        count = snapshots.count * np.isfinite(gap)
        return replace(snapshots, measures=np.where(count > 0, gap, 0.0), count=count)

    def pooled(self, gaps: Snapshots, start: int, end: int) -> Snapshots:
        """One span of these gaps. Means of the readings would not do, as head loss is not in proportion to flow."""
        zones, span = self.layout.of_kind("zone")[0], gaps.pooled(start, end)
        member, zone_m3s = 1.0 * (gaps.kind == span.kind[:, None]), gaps.week @ self.layout.zone_m3s + 1e-12
        span.inputs[:, zones] = member @ (gaps.inputs[:, zones] * zone_m3s) / (member @ zone_m3s)
        read = self.read(span)
        mean = (member * gaps.hours) @ np.nan_to_num(self.read(gaps)) / span.hours[:, None]
        return replace(
            span,
            measures=span.measures + np.nan_to_num(read),
            count=span.count * np.isfinite(read),
            bend=span.bend + np.nan_to_num(mean - read),
        )

    def slopes(self, snapshots: Snapshots) -> Slopes:
        layout = self.layout
        state, loads = self._pose(snapshots)
        solution = layout.solver.solve(state, loads, start=self._start)
        found = sensitivities(layout.solver, state, loads, layout.sensors, start=solution)
        draw, resistance = layout.mix @ found.leak, layout.mix @ found.resistance
        unsolved = ~np.isfinite(draw.sum(axis=(1, 2)))
        draw[unsolved] = resistance[unsolved] = 0.0
        resistance[..., self.calibration.shut] = 0.0
        pressure = np.fmax(solution.head_m - layout.network.elevation_m, 0) / layout.pressure_m
        half = draw * (np.sqrt(pressure[:, None]) / (2 * LPS))
        start, end = (half.take(nodes, axis=-1) for nodes in layout.ends)
        faults = np.broadcast_to(
            np.diag(self._fault_unit), (len(snapshots), len(layout.measures), len(layout.measures))
        )
        return Slopes(
            self._measures(solution, snapshots),
            resistance,
            draw * self._scaled_m3s(snapshots)[:, None],
            self._input_slopes(snapshots, loads, solution, draw),
            np.concatenate([start + end, faults], axis=-1),
            start - end,
            np.log(np.maximum(pressure[:, layout.ends].mean(axis=1), 0.1)),
        )

    @cached_property
    def _start(self) -> Solution:
        """Any snapshot is solved sooner from that of the mean week than from nothing."""
        layout, week = self.layout, np.ones((1, WEEK_H))
        inputs, blank = self.calibration.inputs.mean(axis=0, keepdims=True), np.zeros((1, len(layout.measures)))
        hour = np.zeros(1, np.int64)
        mean = Snapshots(hour, hour + 1, hour, np.zeros(1), week, inputs, 0 * inputs, blank, blank, blank)
        return layout.solver.solve(*replace(self, leaks=[])._pose(mean), tolerance_m=TOLERANCE_M)

    @property
    def _fault_unit(self) -> Array:
        return FAULT_UNIT * self.calibration.unit

    def _measures(self, readings: Readings, snapshots: Snapshots) -> Array:
        layout, head_m, flow_m3s = self.layout, readings.head_m, readings.flow_m3s
        if isinstance(readings, Solution):
            head_m, flow_m3s = head_m[..., layout.sensors.nodes], flow_m3s[..., layout.sensors.links]
        measures = np.concatenate([head_m, flow_m3s], axis=-1) @ layout.mix.T + self.calibration.offset
        for leak in self.leaks:
            if (gauge := leak.place - len(layout.pipes)) >= 0:
                measures[..., gauge] += self._fault_unit[gauge] * leak.flow_during(snapshots)
        return measures

    def _input_slopes(self, snapshots: Snapshots, loads: Loads, solution: Solution, draw: Array) -> Array:
        """Those of demands follow from `draw`. Any other input is nudged, unless it was read throughout."""
        layout, slopes = self.layout, np.zeros((len(snapshots), len(self.layout.measures), len(self.layout.inputs)))
        usual_m3s = self._usual_m3s(snapshots) * np.maximum(1 + self.calibration.demand, 0)
        slopes[..., : len(layout.zones)] = draw @ (usual_m3s[..., None] * layout.zones.T)
        numbers, users = layout.of_kind("user")
        slopes[..., numbers] = draw[..., users] / LPS
        base, others = self._measures(solution, snapshots), layout.of_kind(*OPERATED)[0]
        for number in others[snapshots.unread[:, others].any(axis=0)]:
            nudged = self._state(snapshots, snapshots.inputs + NUDGE * (np.arange(len(layout.inputs)) == number))
            read = layout.solver.read(nudged, loads, layout.sensors, start=solution, tolerance_m=TOLERANCE_M)
            slopes[..., number] = np.nan_to_num(self._measures(read, snapshots) - base) / NUDGE
        return slopes

    def _usual_m3s(self, snapshots: Snapshots) -> Array:
        return snapshots.week / snapshots.hours[:, None] @ self.layout.drawn_m3s

    def _scaled_m3s(self, snapshots: Snapshots) -> Array:
        return snapshots.inputs[:, : len(self.layout.zones)] @ self.layout.zones * self._usual_m3s(snapshots)

    def _pose(self, snapshots: Snapshots) -> tuple[State, Loads]:
        layout, inputs = self.layout, snapshots.inputs
        demand_m3s = self._scaled_m3s(snapshots) * np.maximum(1 + self.calibration.demand, 0)
        if layout.given_m3s is not None:
            demand_m3s += snapshots.week / snapshots.hours[:, None] @ layout.given_m3s
        numbers, users = layout.of_kind("user")
        demand_m3s[:, users] += inputs[:, numbers] / LPS
        return self._state(snapshots, inputs), Loads(demand_m3s, self._outlets(snapshots))

    def _state(self, snapshots: Snapshots, inputs: Array) -> State:
        layout, network = self.layout, self.layout.network
        day = snapshots.week.reshape(len(snapshots), -1, DAY_H).sum(axis=1) / snapshots.hours[:, None]
        typical = layout.day[day.argmax(axis=1)]
        head_m, setting = day @ layout.day.source_head_m, typical.setting.copy()
        numbers, nodes = layout.of_kind("reservoir", "tank")
        head_m[:, np.searchsorted(network.sources, nodes)] += inputs[:, numbers]
        numbers, valves = layout.of_kind("valve", "throttle")
        setting[:, valves] = day @ layout.day.setting[:, valves] + inputs[:, numbers]
        numbers, pumps = layout.of_kind("pump")
        state = State(head_m, typical.mode, setting, self.calibration.factors)
        return state.with_flows(pumps, inputs[:, numbers] / LPS)

    def _outlets(self, snapshots: Snapshots) -> Leaks | None:
        layout = self.layout
        if not (leaks := [leak for leak in self.leaks if leak.place < len(layout.pipes)]):
            return None
        nodes = layout.ends[:, [leak.place for leak in leaks]].ravel()
        flow_m3s = np.maximum(np.column_stack([leak.flow_during(snapshots) for leak in leaks] * 2), 0) / (2 * LPS)
        return Leaks(nodes, flow_m3s / np.sqrt(layout.pressure_m[nodes]))
