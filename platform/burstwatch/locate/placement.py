"""Where to put pressure loggers so that bursts are told apart best.

Each logger in turn goes where it most cuts the expected distance between a burst and the places that would be taken
for it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.network import Network
from burstwatch.locate.library import Day, burst_sizes_lps
from burstwatch.observed.mains import every_junction, node_distances_m
from burstwatch.progress import progress

MOST_BURSTS, MOST_PLACES = 300, 300
HOURS = np.array([3, 9, 15, 21])
SIZE = 3  # of `burst_sizes_lps`: 8 L/s in a town
NOISE_M = 0.01  # in a logger's mean over some hours
PATTERN_ERROR = 0.06  # radians: a wrong model turns a signature this far, however strong it is
TRIALS = 20  # of each burst, for the expected error

Singles = NDArray[np.float32]  # twice as quick, and every place is tried for every logger


@dataclass(frozen=True)
class Placing:
    node: int | None  # None for the loggers that are there already
    error_m: float  # the mean distance along the mains from a burst to the node named for it


def propose(network: Network, existing: Indices, count: int) -> list[Placing]:
    """The present loggers' error, and then each new logger, the most useful first."""
    places = np.append(
        existing, np.setdiff1d(every_junction(network, max(MOST_PLACES, len(existing) + count)).nodes, existing)
    )
    bursts, day = every_junction(network, MOST_BURSTS), Day(network, places)
    signature = day.bursts(HOURS, bursts.nodes, burst_sizes_lps(network)[[SIZE]])[0][0].mean(axis=1).T
    signature = (signature / NOISE_M).astype(np.float32)
    distance_m = node_distances_m(network, bursts.nodes)[:, bursts.nodes].astype(np.float32)
    ends = bursts.nearest[np.append(network.start_node, network.end_node)]
    weight = (np.bincount(ends, np.tile(network.length_m, 2), len(bursts.nodes)) + 1e-6).astype(np.float32)

    kept, free = list(range(len(existing))), list(range(len(existing), len(places)))

    def best(among: list[int], beside: list[int]) -> int:
        gram = signature[kept + beside].T @ signature[kept + beside]
        return min(
            (place for place in among if place not in beside),
            key=lambda place: _confusion_m(gram + np.outer(signature[place], signature[place]), distance_m, weight),
        )

    chosen: list[int] = []
    with progress("Placing loggers", 2 * count) as advance:
        for _ in range(2 * count):  # the second time round, each is moved to suit those that came after it
            chosen = chosen[len(chosen) == count :]
            chosen.append(best(free, chosen))
            advance(1)
    ranked: list[int] = []
    for _ in chosen:
        ranked.append(best(chosen, ranked))
    nodes = [None, *places[ranked].tolist()]
    return [
        Placing(node, _expected_error_m(signature[kept + ranked[:n]], distance_m, weight))
        for n, node in enumerate(nodes)
    ]


def _confusion_m(gram: Array, distance_m: Singles, weight: Singles) -> float:
    """The mean distance to the bursts that could pass for each one at some size, by Bhattacharyya's overlap."""
    energy = np.diag(gram) + 1e-9
    unexplained = energy[:, None] - np.maximum(gram, 0) ** 2 / energy
    overlap = np.exp(-np.clip(unexplained / (8 + 8 * PATTERN_ERROR**2 * energy[:, None]), 0, 30))
    return float(weight @ ((overlap * distance_m) @ weight / (overlap @ weight)))


def _expected_error_m(seen: Array, distance_m: Singles, weight: Singles) -> float:
    """By Monte Carlo: each burst with noise, and the node likeliest at its own best size."""
    energy = np.sum(seen**2, axis=0) + 1e-9
    variance = (1 + PATTERN_ERROR**2 * energy / max(len(seen), 1))[:, None]
    read = seen.T + np.sqrt(variance) * np.random.default_rng(0).standard_normal((TRIALS, *seen.T.shape))
    match = np.maximum(read @ seen, 0) ** 2 / energy
    named = np.argmax(match / (2 * variance) + np.log(weight), axis=2)
    return float(np.average(distance_m[np.arange(len(weight)), named].mean(axis=0), weights=weight))
