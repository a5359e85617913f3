"""Putting valves and sources into the graph of the mains. Each becomes a link with no length."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import shapely

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.gis.joining import Graph, components
from burstwatch.gis.layers import Shapes

ON_JUNCTION_M = 0.05  # A valve that is this close to a junction does not show which of its mains it is on.


@dataclass(frozen=True, eq=False)
class Valves:
    ends: Indices  # (valve, 2): its nodes, which are at one place
    line: Indices  # the line that each is on
    is_on_junction: Mask


def with_nodes_at(graph: Graph, places: Shapes, snap_m: float) -> tuple[Graph, Indices]:
    """With a node on the nearest line to each of these points, and those nodes."""
    lines = graph.tree.nearest(places)
    return graph.cut(lines, shapely.line_locate_point(graph.shapes[lines], places), snap_m)


def with_valves(graph: Graph, places: Shapes, tolerance_m: float) -> tuple[Graph, Valves]:
    """Each valve parts the end of one line from its node, and joins the two again."""
    graph, nodes = with_nodes_at(graph, places, tolerance_m)
    touching = defaultdict[int, list[tuple[int, int]]](list)  # for each valve's node, its lines and their ends
    for line, end in np.argwhere(np.isin(graph.ends, nodes)).tolist():
        touching[int(graph.ends[line, end])].append((line, end))

    off_node_m = np.hypot(*(shapely.get_coordinates(places) - graph.points[nodes]).T)
    is_on_junction = (graph.degree[nodes] > 2) & (off_node_m <= ON_JUNCTION_M)
    ends, valve_ends, valve_lines = graph.ends.copy(), [], []
    for valve, node in enumerate(nodes.tolist()):
        its = touching[node]
        if is_on_junction[valve]:
            line, end = its[_branch(np.array([_heading(graph.lines[line], end) for line, end in its]))]
        else:
            line, end = its[int(shapely.distance(places[valve], graph.shapes[[line for line, _ in its]]).argmin())]
        new_node = len(graph.points) + valve
        valve_ends.append((ends[line, end], new_node))
        valve_lines.append(line)
        ends[line, end] = new_node
    parted = Graph(graph.lines, graph.feature, ends, np.vstack([graph.points, graph.points[nodes]]))
    return parted, Valves(
        np.array(valve_ends, np.int64).reshape(-1, 2), np.array(valve_lines, np.int64), is_on_junction
    )


def _heading(line: Array, end: int) -> Array:
    """The unit vector along which the line leaves its start (0) or its end (1)."""
    points = line[::-1] if end else line
    steps = points[1:] - points[0]
    step = steps[np.argmax(steps.any(axis=1))]
    return np.asarray(step / np.hypot(*step))


def _branch(headings: Array) -> int:
    """Of the lines at a junction, the one that no other runs on from."""
    straightest = (headings @ headings.T).min(axis=1)
    return int(straightest.argmax())


def nearest_ends(graph: Graph, places: Shapes) -> Indices:
    """For each point, the node at the nearer end of the nearest line."""
    lines = graph.tree.nearest(places)
    is_past_middle = shapely.line_locate_point(graph.shapes[lines], places, normalized=True) > 0.5
    return np.asarray(graph.ends[lines, is_past_middle.astype(int)])


def likely_source(graph: Graph, valves: Valves, bores_mm: Array) -> int:
    """Where none is given: the free end of the widest main in the longest piece."""
    pairs = np.vstack([graph.ends, valves.ends])
    piece = components(pairs, len(graph.points))[graph.ends[:, 0]]
    lines = np.flatnonzero(piece == np.bincount(piece, graph.length_m).argmax())
    nodes = graph.ends[lines].ravel()
    is_free = np.bincount(pairs.ravel())[nodes] == 1
    return int(nodes[np.lexsort([np.repeat(bores_mm[lines], 2), is_free])[-1]])
