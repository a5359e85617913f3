"""Which nodes water can reach."""

import numpy as np
import scipy  # It loads `sparse` on first use, which a site with no network never comes to.

from burstwatch.arrays import Indices, Mask
from burstwatch.hydraulics.network import Network


def parts(network: Network, is_open: Mask) -> Indices:
    """For each node, a number that it shares with the nodes that these links join it to."""
    size, ends = len(network.node_names), (network.start_node[is_open], network.end_node[is_open])
    graph = scipy.sparse.coo_array((np.ones(is_open.sum()), ends), (size, size))
    return scipy.sparse.csgraph.connected_components(graph, directed=False)[1]


def supplied(network: Network, is_open: Mask) -> Mask:
    """The nodes that these links join to a reservoir or tank."""
    part = parts(network, is_open)
    return np.isin(part, part[network.sources])


def along_mains(network: Network, nodes: Indices) -> Indices:
    """The order in which a walk along the links meets these nodes. Those that it never meets come last."""
    size, ends = len(network.node_names), (network.start_node, network.end_node)
    graph = scipy.sparse.coo_array((np.ones(len(network.link_names)), ends), (size, size)).tocsr()
    met = scipy.sparse.csgraph.depth_first_order(graph, 0, directed=False, return_predecessors=False)
    rank = np.full(size, size)
    rank[met] = np.arange(len(met))
    return np.argsort(rank[nodes], kind="stable")


def loop_labels(network: Network, is_open: Mask) -> Indices:
    """For each link, a number that stands for the loops it is in: a random sample of the cycle space.

    It is 0 for a link in no loop, and the same for links in series. Links cut the network apart just when the labels
    of some of them cancel under exclusive or.
    """
    touching: list[list[tuple[int, int]]] = [[] for _ in network.node_names]
    for link in np.flatnonzero(is_open).tolist():
        start, end = int(network.start_node[link]), int(network.end_node[link])
        touching[start].append((end, link))
        touching[end].append((start, link))
    tree: dict[int, tuple[int, int] | None] = {}  # each node's parent and the link to it, parents first
    for root in (node for node in range(len(touching)) if node not in tree):
        tree[root], queue = None, [root]
        for node in queue:
            for other, link in touching[node]:
                if other not in tree:
                    tree[other] = node, link
                    queue.append(other)

    labels = np.random.default_rng(0).integers(1, 2**62, len(is_open)) * is_open
    labels[[step[1] for step in tree.values() if step]] = 0
    below = np.zeros(len(touching), np.int64)
    np.bitwise_xor.at(below, np.append(network.start_node, network.end_node), np.tile(labels, 2))
    for node, step in reversed(tree.items()):
        if step:
            labels[step[1]] = below[node]
            below[step[0]] ^= below[node]
    return labels


def still_in_loops(labels: Indices, shut: Indices) -> Indices:
    """The labels once these links are shut."""
    for link in shut:
        labels = np.minimum(labels, labels ^ labels[link])
    return labels
