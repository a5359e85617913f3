"""From a planned failure to a crack that gives its flow (eq. 14 to 17)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics import leaks
from burstwatch.hydraulics.leaks import WATER_DENSITY, G, Leaks
from burstwatch.hydraulics.network import Network
from burstwatch.progress import log
from burstwatch.synthesis.failures import Failure, repair_hours
from burstwatch.synthesis.period import Period
from burstwatch.synthesis.scenario import Crack, Scenario
from burstwatch.synthesis.typical_day import TypicalDay

DISCHARGE_COEFFICIENT = 0.67
SLENDERNESS = (10.0, 50.0)  # a crack's length over its width
MOST_WIDENING = 0.7  # the share of its open area that a crack may owe to the pressure
SHORTEST_CRACK_M = 0.002  # below this, eq. 16 and 17 turn upwards again
LEAST_PRESSURE_M, PRESSURE_LEFT = 0.5, 0.2  # a main can feed a burst that leaves it both: metres, and a share
SHRINK, SHRINKINGS = 0.8, 25


@dataclass(frozen=True)
class SizedBurst:
    """Times are steps. `end` is the first with no leak, and may lie past the scenario's last."""

    pipe: int
    node: int
    start: int
    end: int
    growing: int
    flow_lps: float  # at full size and `pressure_m`
    pressure_m: float  # the usual one while it runs
    crack: str
    crack_m: float
    area_m2: float
    slope_m2_per_m: float

    def opening(self, steps: Indices) -> Array:
        """The share of its full area at each step. A growing hole widens steadily, so its area goes by the square."""
        grown = np.minimum((steps - self.start + 1) / max(self.growing, 1), 1.0)
        return np.where((steps >= self.start) & (steps < self.end), grown**2, 0.0)


def leaks_at(bursts: Sequence[SizedBurst], steps: Indices) -> Leaks:
    """These bursts as the solver takes them, with the axes of `steps` first."""
    opening = np.moveaxis(np.reshape([burst.opening(steps) for burst in bursts], (len(bursts), *steps.shape)), 0, -1)
    area_m2, slope = opening * [b.area_m2 for b in bursts], opening * [b.slope_m2_per_m for b in bursts]
    return leaks.cracks(np.array([burst.node for burst in bursts], np.int64), area_m2, slope, DISCHARGE_COEFFICIENT)


def size_bursts(failures: Sequence[Failure], day: TypicalDay, scenario: Scenario, period: Period) -> list[SizedBurst]:
    """The bursts in order of time. One that its main cannot feed is made smaller, unless the user fixed it."""
    if not failures:
        return []
    network = day.solver.network
    nodes, wanted_lps = np.array([f.node for f in failures]), np.array([f.flow_lps for f in failures])
    flow_lps, pressure_m = _within_supply(day, nodes, wanted_lps)
    bursts = []
    for number, failure in enumerate(failures):
        if failure.fixed and flow_lps[number] < failure.flow_lps:
            raise BurstwatchError(
                f"Burst {number + 1} asks for {failure.flow_lps:g} L/s, but pipe {network.link_names[failure.pipe]!r} "
                f"can feed only about {flow_lps[number]:.2g}: lower flow_lps, or choose another pipe."
            )
        if flow_lps[number]:
            rng = scenario.stream(f"crack {number}")
            bursts.append(_cracked(failure, flow_lps[number], pressure_m[number], network, period, rng))
    if short := int((flow_lps < wanted_lps).sum()):
        log.info("%d of %d bursts are cut to what their mains can feed.", short, len(failures))
    return sorted(bursts, key=lambda burst: burst.start)


def _within_supply(day: TypicalDay, nodes: Indices, wanted_lps: Array) -> tuple[Array, Array]:
    """The flows that can be fed, 0 where none can, and the pressures that they leave."""
    flow_lps, pressure_m = wanted_lps.copy(), np.zeros(len(nodes))
    least_m = np.maximum(PRESSURE_LEFT * day.pressure_m(nodes, 0 * flow_lps), LEAST_PRESSURE_M)
    short = np.ones(len(nodes), bool)
    for _ in range(SHRINKINGS):
        pressure_m[short] = day.pressure_m(nodes[short], flow_lps[short])
        if not (short := pressure_m < least_m).any():
            break
        flow_lps[short] *= SHRINK
    return np.where(short, 0.0, flow_lps), pressure_m


def _cracked(
    failure: Failure, flow_lps: float, pressure_m: float, network: Network, period: Period, rng: np.random.Generator
) -> SizedBurst:
    material, diameter_m = failure.material, network.diameter_m[failure.pipe]
    crack = failure.crack or str(rng.choice(get_args(Crack), p=material.crack_chances))
    open_m2 = flow_lps / 1000 / (DISCHARGE_COEFFICIENT * np.sqrt(2 * G * pressure_m))
    longest_m = min(np.sqrt(open_m2 * rng.uniform(*SLENDERNESS)), np.pi * diameter_m)
    lengths_m = np.maximum(longest_m * SHRINK ** np.arange(SHRINKINGS), SHORTEST_CRACK_M)

    wall_m = material.wall_share * diameter_m
    pipe = (diameter_m, wall_m, np.asarray(material.elasticity_pa))
    stress_pa = WATER_DENSITY * G * pressure_m * diameter_m / (4 * wall_m)  # along a thin, closed cylinder
    slopes = {
        "longitudinal": leaks.longitudinal_slope(lengths_m, *pipe),
        "spiral": leaks.spiral_slope(lengths_m, *pipe, stress_pa),
        "circumferential": leaks.circumferential_slope(lengths_m, *pipe, stress_pa),
    }[crack]
    most = MOST_WIDENING * open_m2 / pressure_m
    chosen = np.argmax(slopes <= max(most, slopes.min()))
    slope = min(slopes[chosen], most)

    if isinstance(failure.hours, float):
        lasts = period.steps(failure.hours)
    else:
        lasts = failure.growing + period.steps(rng.uniform(*failure.hours or repair_hours(flow_lps)))
    return SizedBurst(
        failure.pipe,
        failure.node,
        failure.start,
        failure.start + lasts,
        failure.growing,
        flow_lps,
        pressure_m,
        crack,
        lengths_m[chosen],
        open_m2 - slope * pressure_m,
        slope,
    )
