"""Mains, valves and sources as the text of an EPANET file, with all that a GIS does not say assumed."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.gis.features import TITLE
from burstwatch.gis.frame import Frame
from burstwatch.gis.joining import Graph, components

SOURCE_HEAD_M = 60.0  # above ground that is taken as level
DEMAND_LPS_PER_KM = 0.6
LONGEST_ID = 150  # characters, which leaves room in a row of the file
# The use in each hour of a day, over the mean: a plain domestic day. The readings correct it hour by hour.
DAY = "0.5 0.42 0.38 0.38 0.42 0.6 1.05 1.55 1.55 1.35 1.2 1.15 1.15 1.1 1.05 1.05 1.15 1.3 1.4 1.35 1.2 1.1 0.9 0.7"


@dataclass(frozen=True, eq=False)
class NetworkParts:
    """The links are the graph's lines, and then the valves."""

    graph: Graph
    valve_ends: Indices  # (valve, 2)
    names: Sequence[str]  # of the links
    bores_mm: Array  # of the links
    is_shut: Mask  # of the links
    source_names: Sequence[str]
    source_nodes: Indices  # at which the sources feed the mains
    source_heads_m: Sequence[float]

    @cached_property
    def ends(self) -> Indices:
        return np.vstack([self.graph.ends, self.valve_ends])

    @cached_property
    def piece(self) -> Indices:
        """For each node, a number that it shares with those that it is joined to, through shut valves too."""
        return components(self.ends, len(self.graph.points))

    @cached_property
    def is_joined(self) -> Mask:
        """The nodes that are joined to a source."""
        return np.isin(self.piece, self.piece[self.source_nodes])

    @cached_property
    def from_source_m(self) -> Array:
        """For each node, the shortest open way from a source. It is infinite where there is none."""
        length_m = np.append(self.graph.length_m, np.full(len(self.valve_ends), 0.01))[~self.is_shut]
        shortest_first = np.argsort(length_m, kind="stable")
        pairs, first = np.unique(self.ends[~self.is_shut][shortest_first], axis=0, return_index=True)
        matrix = coo_array((length_m[shortest_first][first], tuple(pairs.T)), (len(self.graph.points),) * 2)
        return np.asarray(dijkstra(matrix.tocsr(), directed=False, indices=self.source_nodes, min_only=True))

    @cached_property
    def ties(self) -> Indices:
        """(island, 2): the nearest node that has a source, and the island's own node that is nearest to that."""
        nodes = np.unique(self.ends)
        fed, unfed = nodes[self.is_joined[nodes]], nodes[~self.is_joined[nodes]]
        apart_m, nearest = KDTree(self.graph.points[fed]).query(self.graph.points[unfed])
        closest_first = np.argsort(apart_m, kind="stable")
        chosen = closest_first[np.unique(self.piece[unfed][closest_first], return_index=True)[1]]
        return np.column_stack([fed[nearest[chosen]], unfed[chosen]])


def unique_names(wanted: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Ids that an EPANET file can hold. The second of a name is `NAME#2`, and so on."""
    names = [re.sub(r'[;"]|^\[', "_", name[:LONGEST_ID]) for name in wanted]
    used, reserved, last = set(taken), set(names), dict[str, int]()
    for row, name in enumerate(names):
        while names[row] in used or (names[row] != name and names[row] in reserved):
            last[name] = last.get(name, 1) + 1
            names[row] = f"{name}#{last[name]}"
        used.add(names[row])
    return names


def inp_text(layout: NetworkParts, frame: Frame, use: Array, demand_lps: float, roughness: float) -> str:
    """`use` has a weight for each line, by which the demand is shared among those that water reaches.

    Each link runs away from the sources, so that a meter on it counts forwards. EPANET cannot solve an island, so a
    shut valve ties each to the nearest node that has a source.
    """
    graph, lines = layout.graph, len(layout.graph.lines)
    is_backwards = layout.from_source_m[layout.ends[:, 0]] > layout.from_source_m[layout.ends[:, 1]]
    ends = np.where(is_backwards[:, None], layout.ends[:, ::-1], layout.ends)
    at_node = np.bincount(graph.ends.ravel(), np.repeat(use, 2), len(graph.points)) * np.isfinite(layout.from_source_m)
    node_lps = demand_lps * at_node / max(at_node.sum(), 1e-9)

    nodes, points = np.unique(ends).tolist(), frame.on_map(graph.points)
    places = points.round(0 if frame.scale.max() < 10 else 5).tolist()  # to about a metre
    node_names = dict(zip(nodes, unique_names("n{:.12g}_{:.12g}".format(*places[n]) for n in nodes), strict=True))
    inlets = [name.replace("source", "inlet") for name in layout.source_names]
    added = unique_names([*inlets, *(f"gap-{n + 1}" for n in range(len(layout.ties)))], layout.names)
    inlets, gaps = added[: len(inlets)], added[len(inlets) :]
    names = [f'"{name}"' if " " in name else name for name in layout.names]

    def link(number: int) -> str:
        return f"{names[number]} {node_names[ends[number, 0]]} {node_names[ends[number, 1]]}"

    def bends(line: int) -> Array:
        inner = frame.on_map(graph.lines[line][1:-1])
        return inner[::-1] if is_backwards[line] else inner

    sources = list(zip(layout.source_names, layout.source_nodes.tolist(), inlets, strict=True))
    drawn = [*((node_names[node], node) for node in nodes), *((name, node) for name, node, _ in sources)]
    bores_mm, widest_mm = layout.bores_mm, layout.bores_mm.max()
    sections = {
        "TITLE": [TITLE],
        "OPTIONS": ["UNITS LPS", "HEADLOSS H-W"],
        "JUNCTIONS": [f"{node_names[node]} 0 {node_lps[node]:.6g} day" for node in nodes],
        "RESERVOIRS": [
            f"{name} {head_m:g}" for name, head_m in zip(layout.source_names, layout.source_heads_m, strict=True)
        ],
        "PIPES": [f"{link(n)} {graph.length_m[n]:.3f} {bores_mm[n]:g} {roughness:g} 0 Open" for n in range(lines)],
        "VALVES": [
            *(f"{link(valve)} {bores_mm[valve]:g} TCV 0 0" for valve in range(lines, len(names))),
            *(f"{inlet} {name} {node_names[node]} {widest_mm:g} TCV 0 0" for name, node, inlet in sources),
            *(
                f"{gap} {node_names[a]} {node_names[b]} 100 TCV 0 0"
                for gap, (a, b) in zip(gaps, layout.ties.tolist(), strict=True)
            ),
        ],
        "STATUS": [f"{name} Closed" for name in (*(names[n] for n in np.flatnonzero(layout.is_shut)), *gaps)],
        "PATTERNS": [f"day {DAY}"],
        "COORDINATES": [f"{name} {points[node, 0]} {points[node, 1]}" for name, node in drawn],
        "VERTICES": [
            f"{names[line]} {x} {y}"
            for line in range(lines)
            if len(graph.lines[line]) > 2
            for x, y in bends(line).tolist()
        ],
    }
    return "".join(f"[{section}]\n" + "".join(f"{row}\n" for row in rows) for section, rows in sections.items())
