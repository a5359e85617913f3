"""Meters and loggers for a model that comes with none."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from burstwatch.arrays import Indices
from burstwatch.hydraulics.network import Network
from burstwatch.site.file import PlainDistrict
from burstwatch.site.sensors import SensorEntry
from burstwatch.synthesis.town import Town

DISTRICT = "network"


def instrumented(town: Town, loggers: int) -> Town:
    """Meter every source and pump, gauge every tank, spread the loggers, and watch the whole as one district."""
    network = town.network
    is_source = network.node_kinds != "junction"
    inlets = np.flatnonzero(is_source[network.start_node] & ~is_source[network.end_node])
    outlets = np.flatnonzero(~is_source[network.start_node] & is_source[network.end_node])
    if not len(inlets):  # all are drawn backwards, and their meters face the other way
        inlets, outlets = outlets, inlets
    links = np.unique([*inlets, *outlets, *(pump.link for pump in network.pumps)])
    nodes = spread_out(network, np.unique(network.end_node[town.mains]), loggers)
    places = [
        *(("Q", "flow", network.link_names[link]) for link in links),
        *(("L", "level", network.node_names[tank.node]) for tank in network.tanks),
        *(("P", "pressure", network.node_names[node]) for node in nodes),
    ]
    inflow, outflow = (tuple(f"Q_{network.link_names[link]}" for link in role) for role in (inlets, outlets))
    return replace(
        town,
        sensors={f"{letter}_{element}": SensorEntry(kind, element, None) for letter, kind, element in places},
        districts={DISTRICT: PlainDistrict(inflow=inflow, outflow=outflow)},
    )


def spread_out(network: Network, nodes: Indices, count: int) -> list[int]:
    """Some of these nodes, each the furthest along the mains from the sources and from those before it."""
    graph, chosen = mains_graph(network), list[int]()
    for _ in range(min(count, len(nodes))):
        distance_m = dijkstra(graph, directed=False, indices=[*network.sources, *chosen], min_only=True)
        chosen.append(int(nodes[distance_m[nodes].argmax()]))
    return chosen


def mains_graph(network: Network) -> csr_array:
    """The metres between the nodes that a link joins."""
    size, ends = len(network.node_names), (network.start_node, network.end_node)
    return csr_array((np.maximum(network.length_m, 1.0), ends), (size, size))
