"""Which nodes water can reach."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from burstwatch.arrays import Mask
from burstwatch.hydraulics.network import Network


def supplied(network: Network, is_open: Mask) -> Mask:
    """The nodes that these links join to a reservoir or tank."""
    nodes = len(network.node_names)
    ends = (network.start_node[is_open], network.end_node[is_open])
    _, part = connected_components(sparse.coo_array((np.ones(len(ends[0])), ends), (nodes, nodes)), directed=False)
    return np.isin(part, part[network.sources])
