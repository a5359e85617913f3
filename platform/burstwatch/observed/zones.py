"""The parts of a network: those that a district's meters enclose, and those whose demand is fitted as one."""

from collections.abc import Sequence

import numpy as np

from burstwatch.arrays import Array, Mask
from burstwatch.hydraulics.connectivity import parts
from burstwatch.hydraulics.network import Network
from burstwatch.observed.boundaries import passable


def enclosed_nodes(network: Network, inlets: Sequence[str], outlets: Sequence[str]) -> Mask | None:
    """The nodes between these metered links, or None if water has another way in or out.

    A meter counts flow from its link's start to its end; a district whose links are all drawn backwards is found too.
    """
    inlet, outlet = network.links(inlets), network.links(outlets)
    part = parts(network, passable(network, np.append(inlet, outlet)))
    for head, tail in ((network.end_node, network.start_node), (network.start_node, network.end_node)):
        inside = np.isin(part, part[head[inlet]])
        leaks_round = inside[tail[inlet]].any() or (inside[head[outlet]] & inside[tail[outlet]]).any()
        kinds = set(network.node_kinds[inside])
        if not leaks_round and "junction" in kinds and "reservoir" not in kinds:
            return inside
    return None


def demand_zones(network: Network, is_open: Mask, demand_m3s: Array, most: int) -> Array:
    """(zone, node): 1 inside each connected part, the largest demand first. The rest join the last zone."""
    part = parts(network, is_open)
    total_m3s = np.bincount(part, demand_m3s)
    rank = np.argsort(np.argsort(-total_m3s, kind="stable"))[part]
    zones = np.clip(np.count_nonzero(total_m3s), 1, most)
    return 1.0 * (np.minimum(rank, zones - 1) == np.arange(zones)[:, None])
