"""Where to put pressure loggers so that bursts are told apart best.

Each logger in turn goes where it most cuts the expected distance between a burst and the places that would be taken
for it. Demand noise is shared between loggers, so one that stands beside another adds little.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.network import Network
from burstwatch.locate.library import Day, burst_sizes_lps
from burstwatch.locate.mains import every_junction, node_distances_m
from burstwatch.locate.mlp import OWN_DEMAND, SENSOR_M, SHARED_DEMAND

MOST_BURSTS, MOST_PLACES = 300, 300
HOURS = np.array([3, 9, 15, 21])
SIZE = 3  # of `burst_sizes_lps`: 8 L/s in a town
SIGNATURE_ERROR = 0.05  # of the typical change at a place
TRIALS = 20  # of each burst, for the expected error

Singles = NDArray[np.float32]  # twice as quick, and every place is tried for every logger


@dataclass(frozen=True)
class Placing:
    node: int | None  # None for the loggers that are there already
    error_m: float  # the mean distance along the mains from a burst to the node named for it


def propose(network: Network, existing: Indices, count: int) -> Iterator[Placing]:
    """The present loggers' error, and then each new logger, for as long as there are places."""
    places = np.append(
        existing, np.setdiff1d(every_junction(network, max(MOST_PLACES, len(existing) + count)).nodes, existing)
    )
    bursts, day = every_junction(network, MOST_BURSTS), Day(network, places)
    signature = day.bursts(HOURS, bursts.nodes, burst_sizes_lps(network)[[SIZE]])[0][0].mean(axis=1).T
    noise = day.demand_noise(HOURS, OWN_DEMAND, SHARED_DEMAND).mean(axis=0)
    noise += np.diag(SENSOR_M**2 + (SIGNATURE_ERROR * np.median(np.abs(signature), axis=1)) ** 2)
    distance_m = node_distances_m(network, bursts.nodes)[:, bursts.nodes].astype(np.float32)
    ends = bursts.nearest[np.append(network.start_node, network.end_node)]
    weight = (np.bincount(ends, np.tile(network.length_m, 2), len(bursts.nodes)) + 1e-6).astype(np.float32)

    # `seen` holds the chosen loggers' whitened signatures; `signature` and `noise` what they leave unexplained.
    seen, free = np.empty((0, len(weight))), list(range(len(places)))
    for placed in range(min(len(existing) + count, len(places))):
        news = (signature / np.sqrt(np.maximum(np.diag(noise), 1e-12))[:, None]).astype(np.float32)
        place = placed
        if placed == len(existing):
            yield Placing(None, _expected_error_m(seen, distance_m, weight))
        if placed >= len(existing):
            gram = (seen.T @ seen).astype(np.float32)
            place = min(free, key=lambda at: _confusion_m(gram + np.outer(news[at], news[at]), distance_m, weight))
        free.remove(place)
        seen, gain = np.vstack([seen, news[place]]), noise[:, [place]] / noise[place, place]
        signature, noise = signature - gain * signature[place], noise - gain * noise[place]
        if placed >= len(existing):
            yield Placing(int(places[place]), _expected_error_m(seen, distance_m, weight))


def _confusion_m(gram: Array, distance_m: Singles, weight: Singles) -> float:
    """The mean distance to the bursts that could pass for each one at some size, by Bhattacharyya's overlap."""
    energy = np.diag(gram) + 1e-9
    unexplained = energy[:, None] - np.maximum(gram, 0) ** 2 / energy
    overlap = np.exp(-np.clip(unexplained / 8, 0, 30))
    return float(weight @ ((overlap * distance_m) @ weight / (overlap @ weight)))


def _expected_error_m(seen: Array, distance_m: Singles, weight: Singles) -> float:
    """By Monte Carlo: each burst with noise, and the node likeliest at its own best size."""
    read = seen.T + np.random.default_rng(0).standard_normal((TRIALS, *seen.T.shape))
    match = np.maximum(read @ seen, 0) ** 2 / (np.sum(seen**2, axis=0) + 1e-9)
    named = np.argmax(match / 2 + np.log(weight), axis=2)
    return float(np.average(distance_m[np.arange(len(weight)), named].mean(axis=0), weights=weight))
