"""Which part of the network a district's meters enclose."""

from collections.abc import Sequence

import numpy as np

from burstwatch.arrays import Mask
from burstwatch.hydraulics.connectivity import parts
from burstwatch.hydraulics.network import Network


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
