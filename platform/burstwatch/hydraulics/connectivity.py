"""Which nodes water can reach."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from burstwatch.arrays import Indices, Mask
from burstwatch.hydraulics.network import Network


def parts(network: Network, is_open: Mask) -> Indices:
    """For each node, a number that it shares with the nodes that these links join it to."""
    size, ends = len(network.node_names), (network.start_node[is_open], network.end_node[is_open])
    return connected_components(coo_array((np.ones(is_open.sum()), ends), (size, size)), directed=False)[1]


def supplied(network: Network, is_open: Mask) -> Mask:
    """The nodes that these links join to a reservoir or tank."""
    part = parts(network, is_open)
    return np.isin(part, part[network.sources])
