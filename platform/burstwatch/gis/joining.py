"""Lines as a graph. Ends join ends and the sides of other lines, but lines that only cross stay apart.

All coordinates and distances are in metres.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import shapely
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.gis.layers import Shapes

SNAPPED_M = 0.01  # Points that are this close were drawn as one.
NEIGHBOURS = 8  # The most ends that are looked at around each end, which bounds the work.
SHORT = 2.0  # A line of up to this many tolerances already joins its two ends, so they are never merged.
STUB = 10.0  # A branch of up to this many tolerances is not joined again to the line that it leaves.


@dataclass(frozen=True, eq=False)
class Graph:
    lines: Sequence[Array]  # rows of (x, y) from start to end
    feature: Indices  # the row of the layer that each line is part of
    ends: Indices  # (line, 2): the nodes at its start and its end
    points: Array  # (node, 2). A node that was merged into another keeps its row.

    @cached_property
    def shapes(self) -> Shapes:
        owners = np.repeat(np.arange(len(self.lines)), [len(line) for line in self.lines])
        return np.asarray(shapely.linestrings(np.vstack(self.lines), indices=owners))

    @cached_property
    def length_m(self) -> Array:
        return np.asarray(shapely.length(self.shapes))

    @cached_property
    def tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)

    @cached_property
    def degree(self) -> Indices:
        return np.bincount(self.ends.ravel(), minlength=len(self.points))

    def nearest(self, shapes: Shapes, reach_m: float) -> Indices:
        """The line that is nearest to each shape, or -1 if none is within reach."""
        found = np.full(len(shapes), -1)
        rows, lines = self.tree.query_nearest(shapes, reach_m, all_matches=False)
        found[rows] = lines
        return found

    def merged(self, pairs: Indices) -> "Graph":
        """With the two nodes of each of these rows made one, at the place of the one that has more lines."""
        group = components(pairs, len(self.points))
        busiest_first = np.argsort(-self.degree, kind="stable")
        _, first = np.unique(group[busiest_first], return_index=True)
        return replace(self, ends=busiest_first[first][group][self.ends])

    def cut(self, lines: Indices, along_m: Array, snap_m: float) -> tuple["Graph", Indices]:
        """With a node at each of these places, and those nodes. One that is within `snap_m` of a node is that node."""
        nodes = np.where(along_m < self.length_m[lines] / 2, self.ends[lines, 0], self.ends[lines, 1])
        is_inner = (along_m > snap_m) & (along_m < self.length_m[lines] - snap_m)
        cuts: dict[int, list[tuple[float, int]]] = {}  # for each line, the places along it and their nodes
        count = len(self.points)
        for row in np.flatnonzero(is_inner)[np.argsort(along_m[is_inner], kind="stable")].tolist():
            its = cuts.setdefault(int(lines[row]), [])
            if not its or along_m[row] - its[-1][0] > snap_m:
                its.append((float(along_m[row]), count))
                count += 1
            nodes[row] = its[-1][1]

        pieces, feature, ends = list(self.lines), self.feature.tolist(), self.ends.tolist()
        points = np.vstack([self.points, np.zeros((count - len(self.points), 2))])
        for line, its in cuts.items():
            places_m, inner = zip(*its, strict=True)
            parts = _parts(self.lines[line], places_m)
            points[list(inner)] = [part[0] for part in parts[1:]]
            first, *others = map(list, pairwise([ends[line][0], *inner, ends[line][1]]))
            pieces[line], ends[line] = parts[0], first
            pieces += parts[1:]
            ends += others
            feature += [feature[line]] * len(others)
        return Graph(pieces, np.array(feature), np.array(ends), points), nodes


def components(pairs: Indices, count: int) -> Indices:
    """For each of so many nodes, a number that it shares with those that these pairs join it to."""
    matrix = coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    return np.asarray(connected_components(matrix, directed=False)[1])


def join(shapes: Shapes, feature: Indices, tolerance_m: float) -> Graph:
    """The graph of these lines. Each has a length."""
    vertices, owners = shapely.get_coordinates(shapes, return_index=True)
    lines = np.split(vertices, np.flatnonzero(np.diff(owners)) + 1)
    points, ends = np.unique([line[end] for line in lines for end in (0, -1)], axis=0, return_inverse=True)
    graph = Graph(lines, feature, ends.reshape(-1, 2), points)
    graph = graph.merged(_close_pairs(points, SNAPPED_M))
    graph = _with_tees(_with_ends_joined(graph, tolerance_m), graph.degree == 1, tolerance_m)
    rings = np.flatnonzero(graph.ends[:, 0] == graph.ends[:, 1])  # A pipe must have two different nodes.
    return graph.cut(rings, graph.length_m[rings] / 2, 0.0)[0]


def _close_pairs(points: Array, reach_m: float) -> Indices:
    """Rows of two points that are within reach of each other, the closest first."""
    apart_m, others = KDTree(points).query(points, NEIGHBOURS, distance_upper_bound=reach_m * (1 + 1e-9))
    own, rank = np.nonzero(np.isfinite(apart_m) & (others != np.arange(len(points))[:, None]))
    closest_first = np.argsort(apart_m[own, rank], kind="stable")
    return np.column_stack([own, others[own, rank]])[closest_first]


def _with_ends_joined(graph: Graph, tolerance_m: float) -> Graph:
    """Two junctions that were each drawn with care stay apart, as on parallel mains, unless one is cut off by that."""
    nodes = np.flatnonzero(graph.degree)
    pairs = nodes[_close_pairs(graph.points[nodes], tolerance_m)]
    piece = components(graph.ends, len(graph.points))
    pairs = pairs[(graph.degree[pairs] == 1).any(axis=1) | (piece[pairs[:, 0]] != piece[pairs[:, 1]])]
    bunch = _bunches(graph, tolerance_m)
    joined = DisjointSet(np.unique(bunch[pairs]).tolist())
    is_new = [joined.merge(one, other) for one, other in bunch[pairs].tolist()]
    return graph.merged(pairs[np.array(is_new, bool)])


def _bunches(graph: Graph, tolerance_m: float) -> Indices:
    """For each node, a number that it shares with those that short lines join it to."""
    return components(graph.ends[graph.length_m <= SHORT * tolerance_m], len(graph.points))


def _with_tees(graph: Graph, was_loose: Mask, tolerance_m: float) -> Graph:
    """Join each node to the nearest line that passes it. A node that was drawn as a junction must lie right on it."""
    nodes = np.flatnonzero(graph.degree)
    places = shapely.points(graph.points)
    rows, lines = graph.tree.query(places[nodes], "dwithin", tolerance_m)
    nodes = nodes[rows]
    apart_m = shapely.distance(places[nodes], graph.shapes[lines])

    bunch, piece = _bunches(graph, tolerance_m), components(graph.ends, len(graph.points))
    root = np.arange(len(graph.points))  # for the free end of a stub, the node at which the stub begins
    stubs = graph.ends[graph.length_m <= STUB * tolerance_m]
    for free, fixed in (stubs.T, stubs.T[::-1]):
        root[free[graph.degree[free] == 1]] = fixed[graph.degree[free] == 1]
    line_bunches = bunch[graph.ends[lines]]
    is_joined = ((line_bunches == bunch[nodes, None]) | (line_bunches == bunch[root[nodes], None])).any(axis=1)
    is_cut_off = piece[nodes] != piece[graph.ends[lines, 0]]
    is_tee = ~is_joined & (was_loose[nodes] | is_cut_off | (apart_m <= SNAPPED_M))

    nearest_first = np.flatnonzero(is_tee)[np.argsort(apart_m[is_tee], kind="stable")]
    chosen = nearest_first[np.unique(nodes[nearest_first], return_index=True)[1]]
    nodes, lines = nodes[chosen], lines[chosen]
    graph, tees = graph.cut(lines, shapely.line_locate_point(graph.shapes[lines], places[nodes]), tolerance_m)
    return graph.merged(np.column_stack([nodes, tees]))


def _parts(line: Array, places_m: Sequence[float]) -> list[Array]:
    """The line, cut at these rising distances along it."""
    along_m = np.append(0.0, np.hypot(*np.diff(line, axis=0).T).cumsum())
    edges_m = [0.0, *places_m, along_m[-1]]
    corners = np.column_stack([np.interp(edges_m, along_m, axis) for axis in line.T])
    return [
        np.vstack([corners[part], line[(along_m > start_m) & (along_m < end_m)], corners[part + 1]])
        for part, (start_m, end_m) in enumerate(pairwise(edges_m))
    ]
