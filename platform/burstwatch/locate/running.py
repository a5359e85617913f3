"""The model run as the network was: tanks, pumps and large users as measured, and demand fitted to the readings."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.hydraulics.connectivity import parts, supplied
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.operations import operate
from burstwatch.hydraulics.solution import Readings, Sensors
from burstwatch.hydraulics.solver import Solver
from burstwatch.hydraulics.state import Mode, State
from burstwatch.locate.steps import Steps, filled
from burstwatch.series.clock import DAY_H, HOUR_US

LPS = 1000.0  # in a m3/s
MOST_ZONES = 6  # the largest; the others keep the model's demand
PATTERN_SAMPLES = 4  # in a step, since a pattern may be finer
NUDGE = 0.05  # for finite differences: metres of head, or a share of demand
# How far the fit of demand trusts each thing, as standard deviations.
HEAD_M, INLET_M, FLOW_SHARE, FLOW_LPS, FACTOR = 0.05, 1.0, 0.02, 0.05, 0.5
FACTORS = (0.05, 10.0)
FIT_ROUNDS = 3


@lru_cache(maxsize=4)
def solver_for(network: Network) -> Solver:
    return Solver(network)


@lru_cache(maxsize=4)
def model_day(network: Network) -> State:
    """The model's own state at each hour of the day, from midnight."""
    return operate(network, DAY_H)[(np.arange(DAY_H) - network.start_clock_s // 3600) % DAY_H]


def model_demand_m3s(network: Network, week_s: Indices) -> Array:
    """The model's own demand at these times. Its patterns are taken to start on a Monday."""
    return network.demand_m3s((week_s - network.start_clock_s) % (7 * DAY_H * 3600))


def as_read(readings: Readings) -> Array:
    """Heads in metres, and then flows in L/s."""
    return np.concatenate([readings.head_m, LPS * readings.flow_m3s], axis=-1)


def inlet_effects(network: Network, state: State, demand_m3s: Array, sensors: Sensors) -> Array:
    """Rows of what the sensors would show of a metre more at each source, and at each pressure-reducing valve."""
    valves = np.flatnonzero((network.link_kinds == "prv") & (state.mode == Mode.REGULATING))
    sources = len(network.sources)
    head_m, setting = (np.tile(part, (sources + len(valves) + 1, 1)) for part in (state.source_head_m, state.setting))
    head_m[np.arange(sources), np.arange(sources)] += NUDGE
    setting[sources + np.arange(len(valves)), valves] += NUDGE
    read = as_read(solver_for(network).read(State(head_m, state.mode, setting), Loads(demand_m3s), sensors))
    return np.nan_to_num(read[:-1] - read[-1]) / NUDGE


@dataclass(frozen=True, eq=False)
class Running:
    """Arrays have a row for each step."""

    network: Network
    steps: Steps  # of the gauges that the model is compared with, heads before flows
    sensors: Sensors
    state: State
    fixed_m3s: Array  # nodes: demand that is metered, or outside the zones
    scaled_m3s: Array  # nodes: demand that a zone's factor multiplies
    zones: Array  # (zone, node): 1 inside
    drivers: Array  # the readings that the model was given

    @classmethod
    def of(cls, network: Network, steps: Steps) -> "Running":
        onset = int(steps.after.argmax())
        hour = steps.week_s // 3600 % DAY_H
        # Within a day the model's hourly changes cannot be checked against the day before, and would pass for events.
        state = model_day(network)[hour if np.ptp(steps.time_us) > DAY_H * HOUR_US else np.full_like(hour, hour[onset])]
        offsets_s = ((np.arange(PATTERN_SAMPLES) + 0.5) / PATTERN_SAMPLES - 0.5) * steps.step_us / 1e6
        demand_m3s = model_demand_m3s(network, steps.week_s + offsets_s.astype(np.int64)[:, None]).mean(axis=0)
        fixed_m3s, value = np.zeros_like(demand_m3s), filled(steps.value)
        is_open = (state.mode != Mode.SHUT).any(axis=0)
        wet, tanks = supplied(network, is_open), {network.node_names[tank.node] for tank in network.tanks}
        heads, flows, given = [], [], []
        for column, gauge in enumerate(steps.gauges):
            if gauge.kind == "flow" and gauge.element in network.link_names:
                link = network.links([gauge.element])
                without = is_open & (np.arange(len(is_open)) != link)
                if network.link_kinds[link] == "pump" and (supplied(network, without) == wet).all():
                    state, is_open = state.with_flows(link, np.maximum(value[:, [column]], 0) / LPS), without
                    given.append(column)
                else:
                    flows.append(column)
                continue
            node = network.nodes([gauge.element])
            if gauge.kind == "flow":
                fixed_m3s[:, node] += value[:, [column]] / LPS
                demand_m3s[:, node] = 0.0
                given.append(column)
            elif gauge.element in tanks:
                floor_m = network.elevation_m[node] * (gauge.kind == "head")
                state = state.with_levels(network, node, _inside_tank(network, node, value[:, [column]] - floor_m))
                given.append(column)
            elif gauge.kind != "level" and wet[node]:
                heads.append(column)

        sensors = Sensors(
            network.nodes(steps.gauges[column].element for column in heads),
            network.links(steps.gauges[column].element for column in flows),
        )
        compared = replace(steps, gauges=[steps.gauges[n] for n in heads + flows], value=steps.value[:, heads + flows])
        zones = _zones(network, is_open, np.maximum(demand_m3s, 0).mean(axis=0) * wet)
        scaled_m3s = np.maximum(demand_m3s, 0) * zones.any(axis=0)
        return cls(
            network, compared, sensors, state, fixed_m3s + demand_m3s - scaled_m3s, scaled_m3s, zones, value[:, given]
        )

    def demand_m3s(self, factor: Array) -> Array:
        return self.fixed_m3s + self.scaled_m3s * (np.clip(factor, *FACTORS) @ self.zones)

    def read(self, factor: Array) -> tuple[Array, Array]:
        """The sensors' readings with each zone's demand times its factor, and their slopes (step, sensor, zone)."""
        nudges = np.vstack([np.zeros(len(self.zones)), NUDGE * np.eye(len(self.zones))])
        loads = Loads(self.demand_m3s(np.clip(factor, *FACTORS) + nudges[:, None]))
        read = as_read(solver_for(self.network).read(self.state, loads, self.sensors))
        return read[0], np.nan_to_num(np.moveaxis(read[1:] - read[0], 0, -1)) / NUDGE

    def fit_factors(self, inlets: Array) -> Array:
        """Each zone's demand over the model's, by Gauss-Newton. A head's usual gap does not count."""
        steps = self.steps
        sigma = np.where(steps.heads, HEAD_M, FLOW_LPS + FLOW_SHARE * np.nanmean(np.abs(steps.value), axis=0))
        weight = np.isfinite(steps.value) / sigma
        factor = np.ones((len(weight), len(self.zones)))
        prior = np.diag(np.append(np.full(len(self.zones), FACTOR), np.full(len(inlets), INLET_M)) ** -2.0)
        for _ in range(FIT_ROUNDS):
            read, slopes = self.read(factor)
            gap = np.ma.masked_invalid(steps.value - read)
            gap = (gap - steps.heads * np.ma.median(gap[~steps.after], axis=0)).filled(0.0)
            design = np.concatenate([slopes, np.tile(inlets.T, (len(gap), 1, 1))], axis=2) * weight[..., None]
            pull = np.einsum("tsz,ts->tz", design, gap * weight)
            pull[:, : len(self.zones)] += (np.median(factor, axis=0) - factor) / FACTOR**2
            move = np.linalg.solve(design.transpose(0, 2, 1) @ design + prior, pull[..., None])
            factor = np.clip(factor + move[:, : len(self.zones), 0], *FACTORS)
        return factor


def _inside_tank(network: Network, node: Indices, level_m: Array) -> Array:
    """The solver shuts a tank that is full or empty, which a gauge a little out of true must not bring about."""
    tank = next(tank for tank in network.tanks if tank.node == node)
    return np.clip(level_m, tank.min_level_m + NUDGE, tank.max_level_m - NUDGE)


def _zones(network: Network, is_open: Mask, demand_m3s: Array) -> Array:
    part = parts(network, is_open)
    total_m3s = np.bincount(part, demand_m3s)
    largest = np.argsort(-total_m3s)[: np.clip(np.count_nonzero(total_m3s), 1, MOST_ZONES)]
    return (part == largest[:, None]).astype(float)
