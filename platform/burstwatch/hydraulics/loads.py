"""The water asked of a network, and what it gives."""

from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array
from burstwatch.hydraulics.leaks import Background, Leaks
from burstwatch.hydraulics.network import Network


@dataclass(frozen=True, eq=False)
class Loads:
    """The last axis of each array is as noted. Any axes before it count snapshots, and broadcast.

    Requests are met by the network's `pressure_driven` law, or in full if it has none.
    `pipe_demand_m3s` and `background` need a solver made with `along_pipes=True`.
    """

    demand_m3s: Array  # nodes; a negative demand is an inflow
    leaks: Leaks | None = None
    pipe_demand_m3s: Array | None = None  # links: each pipe's whole request, spread evenly along it
    background: Background | None = None


def at_pipe_ends(network: Network, along_m3s: Array) -> Array:
    """Half at each end, or all at the junction where the other end is a source, at which EPANET takes no demand."""
    is_junction, start, end = network.node_kinds == "junction", network.start_node, network.end_node
    at_start = along_m3s * (0.5 + 0.5 * is_junction[start] - 0.5 * is_junction[end])
    at_nodes = np.zeros(len(is_junction))
    np.add.at(at_nodes, start, at_start)
    np.add.at(at_nodes, end, along_m3s - at_start)
    return at_nodes
