"""The model run as the network was: tanks, pumps and large users as measured, and demand fitted to the readings."""

from dataclasses import dataclass, replace

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.connectivity import supplied
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.solution import Sensors
from burstwatch.hydraulics.state import Mode, State
from burstwatch.locate.steps import Steps, filled
from burstwatch.observed.calibrated import Calibrated
from burstwatch.observed.model import LPS, NUDGE, PATTERN_SAMPLES, as_read, model_day, model_demand_m3s, solver_for
from burstwatch.observed.sensors import bind, spare_links
from burstwatch.observed.zones import demand_zones
from burstwatch.series.clock import DAY_H, HOUR_US

MOST_ZONES = 6  # the largest; the others keep the model's demand
# How far the fit of demand trusts each thing, as standard deviations.
HEAD_M, INLET_M, FLOW_SHARE, FLOW_LPS, FACTOR = 0.05, 1.0, 0.02, 0.05, 1.0
FACTORS = (0.05, 10.0)
FIT_ROUNDS = 3
TOLERANCE_M = 1e-4


@dataclass(frozen=True, eq=False)
class MeasuredRun:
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
    def of(cls, network: Network, steps: Steps, calibrated: Calibrated) -> "MeasuredRun":
        onset = int(steps.after.argmax())
        hour = steps.week_s // 3600 % DAY_H
        # Within a day the model's hourly changes cannot be checked against the day before, and would pass for events.
        state = model_day(network)[hour if np.ptp(steps.time_us) > DAY_H * HOUR_US else np.full_like(hour, hour[onset])]
        state = replace(state, resistance=calibrated.resistance)
        offsets_s = ((np.arange(PATTERN_SAMPLES) + 0.5) / PATTERN_SAMPLES - 0.5) * steps.step_us / 1e6
        demand_m3s = model_demand_m3s(network, steps.week_s + offsets_s.astype(np.int64)[:, None]).mean(axis=0)
        demand_m3s *= np.where(demand_m3s > 0, calibrated.demand, 1.0)
        fixed_m3s, value = np.zeros_like(demand_m3s), filled(steps.value)
        is_open = (state.mode != Mode.SHUT).any(axis=0)
        wet, heads, flows, given = supplied(network, is_open), [], [], []
        bound = [bind(network, gauge.name, gauge.kind, gauge.element) for gauge in steps.gauges]
        pumps = [one.element for one in bound if one.role == "meter" and network.link_kinds[one.element] == "pump"]
        driven = spare_links(network, is_open, pumps)
        is_open[driven] = False
        for column, one in enumerate(bound):
            element, read = np.array([one.element]), value[:, [column]]
            if one.role == "meter" and one.element in driven:
                state = state.with_flows(element, np.maximum(read, 0) / LPS)
            elif one.role == "user":
                fixed_m3s[:, element] += read / LPS
                demand_m3s[:, element] = 0.0
            elif one.role == "tank":
                state = state.with_levels(network, element, _inside_tank(network, element, read + one.datum_m))
            elif one.role == "source":
                state = state.with_levels(network, element, read - network.elevation_m[element])
            else:
                flows += [column] * (one.role == "meter")
                heads += [column] * bool(one.role == "head" and wet[one.element])
                continue
            given.append(column)

        sensors = Sensors(*(np.array([bound[n].element for n in columns], np.int64) for columns in (heads, flows)))
        compared = replace(steps, gauges=[steps.gauges[n] for n in heads + flows], value=steps.value[:, heads + flows])
        zones = demand_zones(network, is_open, np.maximum(demand_m3s, 0).mean(axis=0) * wet, MOST_ZONES, False)
        scaled_m3s = np.maximum(demand_m3s, 0) * zones.any(axis=0)
        return cls(
            network, compared, sensors, state, fixed_m3s + demand_m3s - scaled_m3s, scaled_m3s, zones, value[:, given]
        )

    def demand_m3s(self, factor: Array) -> Array:
        return self.fixed_m3s + self.scaled_m3s * (np.clip(factor, *FACTORS) @ self.zones)

    def read(self, factor: Array) -> tuple[Array, Array]:
        """The sensors' readings with each zone's demand times its factor, and their slopes (step, sensor, zone)."""
        nudges = np.vstack([np.zeros(len(self.zones)), NUDGE * np.eye(len(self.zones))])
        loads = Loads(self.demand_m3s(np.clip(factor, *FACTORS) + nudges[:, None]).swapaxes(0, 1))
        state = State(
            *(np.broadcast_to(part, (len(factor), part.shape[-1]))[:, None] for part in vars(self.state).values())
        )
        # Each nudge starts from the solution before it.
        read = as_read(solver_for(self.network).read(state, loads, self.sensors, tolerance_m=TOLERANCE_M))
        return read[:, 0], np.nan_to_num(read[:, 1:] - read[:, :1]).swapaxes(1, 2) / NUDGE

    def fit_factors(self, inlets: Array) -> Array:
        """Each zone's demand over the model's, by Gauss-Newton. A head's usual gap does not count, and
        the more that gap varies, the less is the head trusted."""
        steps = self.steps
        sigma = np.where(steps.heads, HEAD_M, FLOW_LPS + FLOW_SHARE * np.nanmean(np.abs(steps.value), axis=0))
        factor = np.ones((len(steps.value), len(self.zones)))
        prior = np.diag(np.append(np.full(len(self.zones), FACTOR), np.full(len(inlets), INLET_M)) ** -2.0)
        for _ in range(FIT_ROUNDS):
            read, slopes = self.read(factor)
            gap = np.ma.masked_invalid(steps.value - read)
            gap = (gap - steps.heads * np.ma.median(gap[~steps.after], axis=0)).filled(0.0)
            weight = np.isfinite(steps.value) / np.hypot(sigma, steps.heads * gap[~steps.after].std(axis=0))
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
