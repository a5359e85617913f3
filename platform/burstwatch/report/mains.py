"""The network as it is drawn: where its links and sensors lie, and which mains a search covers."""

from functools import cached_property

import networkx as nx
import numpy as np

from burstwatch.arrays import Array
from burstwatch.report.facts import Assets, Row
from burstwatch.site.geometry import halfway


class Mains:
    def __init__(self, assets: Assets) -> None:
        self.links = {link["link"]: link for link in assets.links}
        self.lines = {link["link"]: _line(link["geometry"]) for link in assets.links if link["geometry"]}
        self.points = {node["node"]: np.array([node["x"], node["y"]]) for node in assets.nodes if node["x"] is not None}

    def place_of(self, sensor: Row) -> Array | None:
        """A flow is measured in a link, or at a metered user's node; anything else at a node."""
        if sensor["kind"] == "flow" and sensor["element"] in self.lines:
            return halfway(self.lines[sensor["element"]])
        return self.points.get(sensor["element"])

    def within(self, pipe: str, radius_m: float) -> list[str]:
        """The links whose middles are within this distance of the pipe's middle, along the mains."""
        if not (centre := self.links.get(pipe)):
            return []
        left_m = radius_m - centre["length_m"] / 2
        ends = {centre["start_node"], centre["end_node"]}
        reached = nx.multi_source_dijkstra_path_length(self._graph, ends, max(left_m, 0), "length_m")
        near = {
            name
            for node, _, name in (edge for node in reached for edge in self._graph.edges(node, keys=True))
            if reached[node] + self.links[name]["length_m"] / 2 <= left_m
        }
        return sorted(near | {pipe})

    @cached_property
    def _graph(self) -> nx.MultiGraph:
        return nx.MultiGraph([(link["start_node"], link["end_node"], name, link) for name, link in self.links.items()])


def _line(wkt: str) -> Array:
    return np.array([point.split() for point in wkt.removeprefix("LINESTRING(").removesuffix(")").split(",")], float)
