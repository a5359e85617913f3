"""From scores at nodes to probabilities of pipes."""

from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array
from burstwatch.hydraulics.network import Network
from burstwatch.locate.mains import Spots, midpoints
from burstwatch.locate.protocol import Event, Location

ELSEWHERE = 0.01  # the odds, metre for metre, that an alarm's burst lies outside its district
LISTED, FEWEST_LISTED = 0.99, 10  # a probability, and pipes


@dataclass(frozen=True)
class Candidate:
    rank: int
    pipe: str
    x: float | None  # of its middle, in the map's units
    y: float | None
    flow_lps: float
    probability: float


def pipe_prior(event: Event) -> Array:
    """Before any reading, every metre of main is as likely to burst as any other."""
    weight = event.network.length_m * (1.0 if event.suspects is None else np.where(event.suspects, 1.0, ELSEWHERE))
    return weight / weight.sum()


def along_pipes(network: Network, spots: Spots, at_spots: Array) -> Array:
    """For each link, the mean of the values at the spots nearest its ends."""
    return (at_spots[spots.nearest[network.start_node]] + at_spots[spots.nearest[network.end_node]]) / 2


def posterior(event: Event, likelihood: Array) -> Array:
    weight = pipe_prior(event) * np.maximum(likelihood, 1e-200)
    return weight / weight.sum()


def candidates(network: Network, location: Location, most: int | None = None) -> list[Candidate]:
    """The likeliest pipes, until they hold nearly all of the probability."""
    pipes = location.ranked[:most]
    pipes = pipes[: max(np.searchsorted(location.probability[pipes].cumsum(), LISTED) + 1, FEWEST_LISTED)]
    return [
        Candidate(rank, *describe(network, location, pipe), float(f"{location.probability[pipe]:.4g}"))
        for rank, pipe in enumerate(pipes, 1)
    ]


def on_map(point: Array) -> tuple[float | None, float | None]:
    x, y = (float(f"{axis:.10g}") if np.isfinite(axis) else None for axis in point)
    return x, y


def describe(network: Network, location: Location, pipe: int) -> tuple[str, float | None, float | None, float]:
    return network.link_names[pipe], *on_map(midpoints(network)[pipe]), round(float(location.flow_lps[pipe]), 2)
