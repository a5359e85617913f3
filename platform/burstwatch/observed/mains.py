"""Distances along the mains, and the nodes that stand for their neighbours when a network is too large to try whole."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy  # Its parts load on first use.

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.network import Network
from burstwatch.site.geometry import halfway, paths

DEVICE_LENGTH_M = 1e-3  # of a pump or valve, since a graph takes 0 for no link at all
UNREACHABLE_M = 1e6
KEPT_NODES = 1024  # whose distances are cached, since a leak's search is worked out again and again


@dataclass(frozen=True, eq=False)
class Spots:
    """Nodes at which bursts are simulated."""

    nodes: Indices
    nearest: Indices  # for each node of the network, its nearest spot, as an index into `nodes`


def node_distances_m(network: Network, nodes: Indices) -> Array:
    """From each of these nodes to every node."""
    return np.reshape([_from_node_m(network, int(node)) for node in nodes], (-1, len(network.node_names)))


@lru_cache(maxsize=KEPT_NODES)
def _from_node_m(network: Network, node: int) -> Array:
    return np.minimum(_dijkstra(_graph(network), indices=node), UNREACHABLE_M)


def pipe_distances_m(network: Network, pipes: Indices) -> Array:
    """From the middle of each of these pipes to the middle of every link."""
    start, end, half_m = network.start_node, network.end_node, network.length_m / 2
    from_ends = np.minimum(node_distances_m(network, start[pipes]), node_distances_m(network, end[pipes]))
    distance_m = half_m[pipes, None] + np.minimum(from_ends[:, start], from_ends[:, end]) + half_m
    distance_m[np.arange(len(pipes)), pipes] = 0.0
    return distance_m


@lru_cache(maxsize=4)
def midpoints(network: Network) -> Array:
    """Rows of (x, y), halfway along what is drawn of each link, or else at the nearest node that the map has."""
    lines = [line[np.isfinite(line).all(axis=1)] for line in paths(network)]
    middles = np.array([halfway(line) if len(line) else [np.nan] * 2 for line in lines])
    drawn = np.flatnonzero(np.isfinite(network.coordinates).all(axis=1))
    if len(drawn) and (undrawn := np.isnan(middles[:, 0])).any():
        *_, source = _dijkstra(_graph(network), indices=drawn, min_only=True, return_predecessors=True)
        nearest = source[network.start_node[undrawn]]
        middles[undrawn] = np.where(nearest[:, None] >= 0, network.coordinates[nearest.clip(min=0)], np.nan)
    return middles


@lru_cache(maxsize=16)
def every_junction(network: Network, most: int) -> Spots:
    """The junctions, or `most` of them spread evenly."""
    return spread(network, network.junctions, most)


@lru_cache(maxsize=4)
def forks(network: Network, most: int) -> Spots:
    """The junctions where mains meet (Capelo et al. 2021, section 4.1).

    The ends of branches, the nodes along a main and the far sides of valves look like their neighbours, and are left
    out. A network that hardly forks keeps every junction.
    """
    links = np.bincount(np.append(network.start_node, network.end_node), minlength=len(network.node_names))
    is_fork = links >= 3
    is_fork[network.end_node[network.valves]] &= ~is_fork[network.start_node[network.valves]]
    nodes = network.junctions[is_fork[network.junctions]]
    return spread(network, nodes if len(nodes) >= np.sqrt(len(network.junctions)) + 1 else network.junctions, most)


def spread(network: Network, nodes: Indices, most: int) -> Spots:
    """At most so many of these nodes, each the farthest from those before it."""
    graph = _graph(network)
    if len(nodes) > most:
        chosen, gap_m = [], np.full(len(nodes), UNREACHABLE_M)
        for _ in range(most):
            chosen.append(nodes[gap_m.argmax()])
            gap_m = np.minimum(gap_m, _dijkstra(graph, indices=chosen[-1], limit=gap_m.max())[nodes])
        nodes = np.unique(chosen)
    *_, source = _dijkstra(graph, indices=nodes, min_only=True, return_predecessors=True)
    return Spots(nodes, np.searchsorted(nodes, source))


def _dijkstra(graph: "scipy.sparse.csr_array", **options: Any) -> Any:
    return scipy.sparse.csgraph.dijkstra(graph, **options)


@lru_cache(maxsize=4)
def _graph(network: Network) -> "scipy.sparse.csr_array":
    ends = np.column_stack([network.start_node, network.end_node])
    ends, length_m = np.vstack([ends, ends[:, ::-1]]), np.tile(np.maximum(network.length_m, DEVICE_LENGTH_M), 2)
    shortest_first = np.argsort(length_m, kind="stable")
    ends, first = np.unique(ends[shortest_first], axis=0, return_index=True)  # parallel pipes would add up
    shape = (len(network.node_names),) * 2
    return scipy.sparse.csr_array((length_m[shortest_first][first], tuple(ends.T)), shape=shape)
