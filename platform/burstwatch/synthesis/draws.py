"""Legitimate uses, such as fire flows and flushing: they look like bursts and are none."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.synthesis.period import Period
from burstwatch.synthesis.scenario import Scenario
from burstwatch.synthesis.town import Town, require_named

PURPOSES = ("fire", "flushing", "tanker")


@dataclass(frozen=True)
class Draw:
    node: int
    start: int
    end: int
    flow_lps: float  # asked for; like any request, it is met as far as the pressure allows
    purpose: str


def plan_draws(scenario: Scenario, town: Town, period: Period) -> list[Draw]:
    network, draws = town.network, []
    junctions = network.node_names[: len(network.junctions)]
    for number, draw in enumerate(scenario.draws, start=1):
        require_named(draw.node, junctions, "junction", f"Draw {number}")
        start = period.step_at(draw.start, f"Draw {number}")
        end = start + period.steps(draw.hours)
        draws.append(Draw(junctions.index(draw.node), start, end, draw.flow_lps, draw.purpose))
    chance, rng = scenario.random_draws, scenario.stream("random draws")
    hydrants = np.setdiff1d(network.end_node[town.mains], list(town.metered_users.values()))
    for _ in range(rng.poisson(chance.per_year * period.years) if len(hydrants) else 0):
        node, start = int(rng.choice(hydrants)), int(rng.integers(len(period)))
        end = start + period.steps(rng.uniform(*chance.hours))
        draws.append(Draw(node, start, end, rng.uniform(*chance.flow_lps), str(rng.choice(PURPOSES))))
    return sorted(draws, key=lambda draw: draw.start)


def drawn_m3s(draws: Sequence[Draw], steps: Indices, nodes: int) -> Array:
    """What the draws ask of each node at each of these steps."""
    request_m3s = np.zeros((len(steps), nodes))
    for draw in draws:
        if draw.start <= steps[-1] and draw.end > steps[0]:
            request_m3s[(steps >= draw.start) & (steps < draw.end), draw.node] += draw.flow_lps / 1000
    return request_m3s
