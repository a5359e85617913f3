"""The places at which a burst is looked for: the grid's nodes, and how long a wave takes from each to a logger."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from burstwatch.arrays import Array, Indices
from burstwatch.transient.grid import STEP_S, Grid, build_grid
from burstwatch.transient.steady import Steady

SPACING_M = 100.0  # the most between two spots on a pipe
NEVER_S = 1e3  # the time to a place that no wave reaches
MOST_SPOTS = 12_000


@dataclass(frozen=True, eq=False)
class NodeScores:
    """The arrays have an entry for each node of the grid."""

    log_likelihood: Array
    flow_m3s: Array  # of a burst there
    doubt: str | None = None

    @property
    def best(self) -> int:
        return int(self.log_likelihood.argmax())


def search_grid(steady: Steady, wave_speed_m_s: ArrayLike) -> Grid:
    return build_grid(steady, wave_speed_m_s, STEP_S, max(SPACING_M, steady.network.length_m.sum() / MOST_SPOTS))


def travel_s(grid: Grid, loggers: Indices) -> Array:
    """(logger, node), by the quickest way through open pipes and devices."""
    time_s = (grid.steady.network.length_m / grid.wave_speed_m_s)[grid.piece_link] * np.diff(grid.piece_span).ravel()
    time_s = np.append(time_s, np.full(len(grid.devices.start), 1e-6))  # a graph takes 0 for no link at all
    ends = np.array([np.append(grid.pipes.start, grid.devices.start), np.append(grid.pipes.end, grid.devices.end)])
    quickest_first = np.argsort(time_s)
    ends, first = np.unique(ends[:, quickest_first], axis=1, return_index=True)  # parallel pipes would add up
    graph = csr_array((time_s[quickest_first][first], tuple(ends)), shape=(len(grid.nodes.orifice),) * 2)
    return np.minimum(dijkstra(graph, directed=False, indices=loggers), NEVER_S)


def admittance_m2_s(grid: Grid) -> Array:
    """For each node, the flow that takes a metre off its head at first: the sum of g A / a over its pipes."""
    each = np.tile(1 / grid.points.impedance[grid.pipes.first], 2)
    return np.bincount(np.append(grid.pipes.start, grid.pipes.end), each, len(grid.nodes.stub)) + grid.nodes.stub


def positions(grid: Grid) -> Array:
    """Rows of (x, y), with pipes taken as straight."""
    network, xy = grid.steady.network, np.empty((len(grid.nodes.orifice), 2))
    start, end = (network.coordinates[node[grid.piece_link]] for node in (network.start_node, network.end_node))
    xy[grid.pipes.start] = start + grid.piece_span[:, :1] * (end - start)
    xy[grid.node_of] = network.coordinates
    return xy


def on_pipes(grid: Grid, verdict: NodeScores) -> tuple[Array, Array]:
    """Each link's probability and burst flow. A spot's likelihood is shared by the pipes that meet there."""
    network = grid.steady.network
    likelihood = np.exp(np.maximum(verdict.log_likelihood - verdict.log_likelihood.max(), -200))
    merged = np.flatnonzero(grid.merged)
    link = np.append(np.tile(grid.piece_link, 2), merged)
    node = np.concatenate([grid.pipes.start, grid.pipes.end, grid.node_of[network.start_node[merged]]])
    share = np.append(np.tile(np.diff(grid.piece_span).ravel() / 2, 2), np.ones(len(merged)))
    weight = likelihood[node] * share * network.length_m[link]
    total = np.bincount(link, weight, len(network.link_names))
    flow_m3s = np.bincount(link, weight * verdict.flow_m3s[node], len(total)) / np.where(total > 0, total, 1.0)
    return total / total.sum(), flow_m3s
