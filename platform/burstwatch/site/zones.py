"""Which part of the network a district's meters enclose."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from burstwatch.arrays import Indices, Mask
from burstwatch.hydraulics.network import Network


def parts(network: Network, is_open: Mask) -> Indices:
    """For each node, a number that it shares with the nodes that these links join it to."""
    size, ends = len(network.node_names), (network.start_node[is_open], network.end_node[is_open])
    return connected_components(coo_array((np.ones(is_open.sum()), ends), (size, size)), directed=False)[1]


def enclosed_nodes(network: Network, inlets: Sequence[str], outlets: Sequence[str]) -> Mask | None:
    """The nodes between these metered links, or None if water has another way in or out.

    A meter counts flow from its link's start to its end; a district whose links are all drawn backwards is found too.
    """
    inlet, outlet = network.links(inlets), network.links(outlets)
    passable = ~network.closed | (network.link_kinds == "pump")
    passable[inlet] = passable[outlet] = False
    part = parts(network, passable)
    for head, tail in ((network.end_node, network.start_node), (network.start_node, network.end_node)):
        inside = np.isin(part, part[head[inlet]])
        leaks_round = inside[tail[inlet]].any() or (inside[head[outlet]] & inside[tail[outlet]]).any()
        kinds = set(network.node_kinds[inside])
        if not leaks_round and "junction" in kinds and "reservoir" not in kinds:
            return inside
    return None
