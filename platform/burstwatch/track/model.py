"""The calibrated model with its leaks: what it says the measures are, and how they would move."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.leaks import Leaks
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.sensitivity import sensitivities
from burstwatch.hydraulics.solution import Readings, Solution
from burstwatch.hydraulics.state import State
from burstwatch.observed.layout import SensorLayout
from burstwatch.observed.model import LPS, NUDGE
from burstwatch.series.clock import DAY_H
from burstwatch.track.leak import Leak
from burstwatch.track.snapshots import CLASSES, Snapshots

SHUT_RESISTANCE = 1e8  # a factor. Unlike a closed link, it leaves no node without a head
FAULT_UNIT = 0.1  # a gauge's error that counts as 1 L/s, in `Calibration.unit`


@dataclass(frozen=True, eq=False)
class Calibration:
    resistance: Array  # links: the logarithm of a factor on the model's
    demand: Array  # nodes: the share more than the model's
    offset: Array  # measures: how much too high the gauge reads
    unit: Array  # measures: the scale of its errors, 1 m for a head
    shut: Indices  # links
    inputs: Array  # (class, input): as they were of late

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
        return self._measures(layout.solver.read(*self._pose(snapshots), layout.sensors), snapshots)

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
        solution = layout.solver.solve(state, loads)
        found = sensitivities(layout.solver, state, loads, layout.sensors, start=solution)
        draw, resistance = (layout.mix @ np.nan_to_num(slope) for slope in (found.leak, found.resistance))
        resistance[..., self.calibration.shut] = 0.0
        pressure = np.fmax(solution.head_m - layout.network.elevation_m, 0) / layout.pressure_m
        start, end = (draw[..., nodes] * np.sqrt(pressure[:, None, nodes]) / (2 * LPS) for nodes in layout.ends)
        faults = np.broadcast_to(
            np.diag(self._fault_unit), (len(snapshots), len(layout.measures), len(layout.measures))
        )
        return Slopes(
            self._measures(solution, snapshots),
            resistance,
            draw * self._scaled_m3s(snapshots)[:, None],
            self._input_slopes(snapshots, solution),
            np.concatenate([start + end, faults], axis=-1),
            start - end,
            np.log(np.maximum(pressure[:, layout.ends].mean(axis=1), 0.1)),
        )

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

    def _input_slopes(self, snapshots: Snapshots, solution: Solution) -> Array:
        """0 for an input that was read throughout."""
        layout, slopes = self.layout, np.zeros((len(snapshots), len(self.layout.measures), len(self.layout.inputs)))
        base = self._measures(solution, snapshots)
        for number in np.flatnonzero(snapshots.unread.any(axis=0)):
            nudged = replace(snapshots, inputs=snapshots.inputs + NUDGE * (np.arange(len(layout.inputs)) == number))
            read = layout.solver.read(*self._pose(nudged), layout.sensors, start=solution)
            slopes[..., number] = np.nan_to_num(self._measures(read, snapshots) - base) / NUDGE
        return slopes

    def _scaled_m3s(self, snapshots: Snapshots) -> Array:
        factor = snapshots.inputs[:, : len(self.layout.zones)] @ self.layout.zones
        return factor * (snapshots.week / snapshots.hours[:, None] @ np.maximum(self.layout.week_m3s, 0))

    def _pose(self, snapshots: Snapshots) -> tuple[State, Loads]:
        layout, inputs = self.layout, snapshots.inputs
        network, week = layout.network, snapshots.week / snapshots.hours[:, None]
        demand_m3s = self._scaled_m3s(snapshots) * np.maximum(1 + self.calibration.demand, 0)
        if (layout.week_m3s < 0).any():
            demand_m3s += week @ np.minimum(layout.week_m3s, 0)
        numbers, users = layout.of_kind("user")
        demand_m3s[:, users] += inputs[:, numbers] / LPS

        day = week.reshape(len(week), -1, DAY_H).sum(axis=1)
        typical = layout.day[day.argmax(axis=1)]
        head_m, setting = day @ layout.day.source_head_m, typical.setting.copy()
        numbers, nodes = layout.of_kind("reservoir", "tank")
        head_m[:, np.searchsorted(network.sources, nodes)] += inputs[:, numbers]
        numbers, valves = layout.of_kind("valve", "throttle")
        setting[:, valves] = day @ layout.day.setting[:, valves] + inputs[:, numbers]
        resistance = np.exp(self.calibration.resistance)
        resistance[self.calibration.shut] = SHUT_RESISTANCE
        numbers, pumps = layout.of_kind("pump")
        state = State(head_m, typical.mode, setting, resistance)
        return state.with_flows(pumps, inputs[:, numbers] / LPS), Loads(demand_m3s, self._outlets(snapshots))

    def _outlets(self, snapshots: Snapshots) -> Leaks | None:
        layout = self.layout
        if not (leaks := [leak for leak in self.leaks if leak.place < len(layout.pipes)]):
            return None
        nodes = layout.ends[:, [leak.place for leak in leaks]].ravel()
        flow_m3s = np.maximum(np.column_stack([leak.flow_during(snapshots) for leak in leaks] * 2), 0) / (2 * LPS)
        return Leaks(nodes, flow_m3s / np.sqrt(layout.pressure_m[nodes]))
