"""The calibrated model with its leaks: what it says the measures are, and how they would move."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.leaks import Leaks
from burstwatch.hydraulics.solution import Solution
from burstwatch.hydraulics.state import State
from burstwatch.observed.calibrated import SHUT_RESISTANCE
from burstwatch.observed.layout import SensorLayout
from burstwatch.observed.model import LPS
from burstwatch.observed.run import ModelRun
from burstwatch.series.clock import DAY_H, WEEK_H
from burstwatch.track.leak import Leak
from burstwatch.track.snapshots import CLASSES, Snapshots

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

    def run(self, snapshots: Snapshots) -> ModelRun:
        """Each snapshot has the mean demand, heads and valve settings of its hours, and its commonest hour's modes."""
        layout, calibration = self.layout, self.calibration
        week_share = snapshots.week / snapshots.hours[:, None]
        day_share = week_share.reshape(len(snapshots), -1, DAY_H).sum(axis=1)
        commonest = day_share.argmax(axis=1)
        setting = layout.day.setting[commonest]
        valves = layout.of_kind("valve", "throttle")[1]
        setting[:, valves] = day_share @ layout.day.setting[:, valves]
        return ModelRun(
            layout,
            State(day_share @ layout.day.source_head_m, layout.day.mode[commonest], setting),
            week_share @ layout.drawn_m3s,
            week_share @ layout.given_m3s,
            snapshots.inputs,
            calibration.factors,
            np.maximum(1 + calibration.demand, 0),
            self._outlets(snapshots),
        )

    def read(self, snapshots: Snapshots, run: ModelRun | None = None) -> Array:
        """(snapshot, measure): NaN for a snapshot that has no solution. Their `run` with any inputs saves time."""
        run = replace(run, inputs=snapshots.inputs) if run else self.run(snapshots)
        return run.read(self._start) + self._gauge_errors(snapshots)

    def read_shut(self, snapshots: Snapshots, sets: Sequence[Indices]) -> Array:
        """(set, snapshot, measure): with each of these sets of links shut in place of its own."""
        factors = np.array([replace(self.calibration, shut=links).factors for links in sets])
        return replace(self.run(snapshots), resistance=factors[:, None]).read() + self._gauge_errors(snapshots)

    def gaps(self, snapshots: Snapshots, run: ModelRun | None = None) -> Snapshots:
        """The same with what the model leaves unexplained in place of the measures."""
        gap = snapshots.measures - self.read(snapshots, run)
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
        layout, run = self.layout, self.run(snapshots)
        solution = run.solve(self._start)
        signatures = run.signatures(solution)
        draw = signatures.leak
        pressure = np.fmax(solution.head_m - layout.network.elevation_m, 0) / layout.pressure_m
        half = draw * (np.sqrt(pressure[:, None]) / (2 * LPS))
        start, end = (half.take(nodes, axis=-1) for nodes in layout.ends)
        places = np.empty((*draw.shape[:2], len(layout.place_names)))
        np.add(start, end, out=places[..., : len(layout.pipes)])
        places[..., len(layout.pipes) :] = np.diag(self._fault_unit)
        return Slopes(
            layout.measured(solution) + self._gauge_errors(snapshots),
            signatures.resistance,
            draw * run.scaled_m3s[:, None],
            _input_slopes(run, snapshots.unread, solution, draw),
            places,
            np.subtract(start, end, out=start),
            np.log(np.maximum(pressure[:, layout.ends].mean(axis=1), 0.1)),
        )

    @cached_property
    def _start(self) -> Solution:
        """Any snapshot is solved sooner from that of the mean week than from nothing."""
        layout, week = self.layout, np.ones((1, WEEK_H))
        inputs, blank = self.calibration.inputs.mean(axis=0, keepdims=True), np.zeros((1, len(layout.measures)))
        hour = np.zeros(1, np.int64)
        mean = Snapshots(hour, hour + 1, hour, np.zeros(1), week, inputs, 0 * inputs, blank, blank, blank)
        return replace(self, leaks=[]).run(mean).solve()

    @property
    def _fault_unit(self) -> Array:
        return FAULT_UNIT * self.calibration.unit

    def _gauge_errors(self, snapshots: Snapshots) -> Array:
        """(snapshot, measure): how much too high each gauge reads, by its offset and by any later fault."""
        errors = np.tile(self.calibration.offset, (len(snapshots), 1))
        for leak in self.leaks:
            if (gauge := leak.place - len(self.layout.pipes)) >= 0:
                errors[:, gauge] += self._fault_unit[gauge] * leak.flow_during(snapshots)
        return errors

    def _outlets(self, snapshots: Snapshots) -> Leaks | None:
        layout = self.layout
        if not (leaks := [leak for leak in self.leaks if leak.place < len(layout.pipes)]):
            return None
        nodes = layout.ends[:, [leak.place for leak in leaks]].ravel()
        flow_m3s = np.maximum(np.column_stack([leak.flow_during(snapshots) for leak in leaks] * 2), 0) / (2 * LPS)
        return Leaks(nodes, flow_m3s / np.sqrt(layout.pressure_m[nodes]))


def _input_slopes(run: ModelRun, unread: Array, solution: Solution, draw: Array) -> Array:
    """(snapshot, measure, input). Those of demands follow from `draw`. Any other input is nudged, if it is unread."""
    layout = run.layout
    slopes = np.zeros((*draw.shape[:2], len(layout.inputs)))
    zone_m3s = (run.drawn_m3s * run.demand)[..., None] * layout.zones.T
    slopes[..., : len(layout.zones)] = draw @ zone_m3s
    numbers, users = layout.of_kind("user")
    slopes[..., numbers] = draw[..., users] / LPS
    operated = layout.of_kind(*OPERATED)[0]
    nudged = operated[unread[:, operated].any(axis=0)]
    slopes[..., nudged] = run.input_slopes(nudged, solution)
    return slopes
