"""The bursts that a perceptron learns from (Capelo et al. 2021, Water 13, 1841, section 4.1)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array, csc_array, eye_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu

from burstwatch.arrays import Array, Arrays, Indices
from burstwatch.hydraulics.network import Network
from burstwatch.locate.library import Day, between_sizes
from burstwatch.locate.scans import draw

EMITTER_EXPONENT = 1.18
BORE_POWER = 2.63  # of a main's conductance, by Hazen and Williams
NOISE_LEVELS = (0.05, 3.0)  # the examples' noise is between these multiples of the usual, since a site's is not known


@dataclass(frozen=True, eq=False)
class Examples:
    change_m: Array  # (example, sensor): the mean over the window
    node: Indices
    flow_lps: Array
    noise_level: Array

    def noisy(self, covariance: Array, rng: np.random.Generator) -> "Examples":
        level = log_uniform(*NOISE_LEVELS, len(self.node), rng)
        noise_m = level[:, None] * draw(covariance, rng.standard_normal(self.change_m.shape))
        return replace(self, change_m=self.change_m + noise_m, noise_level=level)


def log_uniform(low: float, high: float, count: int, rng: np.random.Generator) -> Array:
    return low * (high / low) ** rng.random(count)


def simulate_library(
    day: Day, hours: Indices, nodes: Indices, sizes_lps: Array, resistance_error: float = 0.0, models: int = 1
) -> Arrays:
    """Each size of burst at each node, in models whose pipes' log resistances are off by `resistance_error`."""
    factors = np.random.default_rng(0).lognormal(0, resistance_error, (models, len(day.network.link_names)))
    runs = [
        replace(day, resistance=day.resistance * factor).bursts(hours, nodes, sizes_lps, EMITTER_EXPONENT)
        for factor in factors
    ]
    change_m, flow_lps = (np.mean(part, axis=3).astype(np.float32) for part in zip(*runs, strict=True))
    return {"change_m": change_m, "flow_lps": flow_lps, "nodes": nodes, "sizes_lps": sizes_lps}


def extended(network: Network, library: Arrays, nodes: Indices) -> Arrays:
    """The library at these nodes. A burst where none was simulated is shared among the nearest places where one was.

    Its water comes to it by each main in proportion to that main's conductance, so a dead end is like its fork.
    """
    size, known = len(network.node_names), library["nodes"]
    conductance = np.maximum(network.diameter_m, 0.01) ** BORE_POWER / np.maximum(network.length_m, 1.0)
    conductance *= np.where(network.closed, 1e-9, 1.0)
    graph = laplacian(coo_array((conductance, (network.start_node, network.end_node)), (size, size)), symmetrized=True)
    others = np.setdiff1d(network.junctions, known)  # a source takes its share, and shows none of it
    shares = np.zeros((size, len(known)))
    shares[known] = np.eye(len(known))
    if len(others):
        graph = csc_array(graph)
        within = graph[others][:, others] + 1e-18 * eye_array(len(others))
        shares[others] = splu(csc_array(within)).solve(-graph[others][:, known].toarray())
    shares = shares[nodes].astype(np.float32)
    flow_lps = library["flow_lps"] @ (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-9)).T
    return {**library, "nodes": nodes, "change_m": shares @ library["change_m"], "flow_lps": flow_lps}


def sample(library: Arrays, count: int, rng: np.random.Generator) -> Examples:
    """Bursts at the library's nodes, of any size between its least and its greatest."""
    sizes_lps, (models, _, nodes) = library["sizes_lps"], library["flow_lps"].shape
    model, spot = rng.integers(models, size=count), np.arange(count) % nodes
    blend = between_sizes(sizes_lps, log_uniform(sizes_lps[0], sizes_lps[-1], count, rng))
    change_m = np.einsum("ez,ezs->es", blend, library["change_m"][model, :, spot])
    flow_lps = np.einsum("ez,ez->e", blend, library["flow_lps"][model, :, spot])
    return Examples(change_m, library["nodes"][spot], flow_lps, np.ones(count))
