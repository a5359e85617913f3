"""From a sensor's position on the map to its node or link. Import this late, since it loads GEOS."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.gis.features import is_from_gis
from burstwatch.hydraulics.connectivity import parts
from burstwatch.hydraulics.network import Network
from burstwatch.observed.mains import node_distances_m
from burstwatch.progress import log
from burstwatch.site.coordinates import metres_per_unit
from burstwatch.site.geometry import paths
from burstwatch.site.sensors import SensorEntry

FAR_M = 50.0  # A sensor that is further than this from every main is not placed.
FAR_NODE_M = 100.0  # A logger that is further than this from its node is placed, and named.
SAME_M = 0.02  # Distances that differ by less than this are equal.
NEARLY = 1.5  # Another place is as likely as the nearest if it is within this many times its distance.
SAME_PLACE_M = 50.0  # Two places that are this close along the mains have much the same pressure.


class UnplacedError(Exception):
    """Why a position gives no element."""


def placed(network: Network, crs: str | None, sensors: Mapping[str, SensorEntry]) -> dict[str, SensorEntry]:
    """Each sensor that has a position and no element gets one, or else a note says why not."""
    plan, found = _Plan(network, crs), dict(sensors)
    for name, sensor in sensors.items():
        if sensor.position is None:
            continue
        try:
            point_m = plan.in_metres(sensor.position)
            element = sensor.element or plan.element_at(point_m, sensor)
        except UnplacedError as why:
            if not sensor.element:
                log.info("Sensor %s is not placed, since %s: correct its position, or give its element.", name, why)
            continue
        if (apart_m := plan.distance_m(point_m, element, sensor)) > FAR_NODE_M:
            log.info("Sensor %s is placed at %s, which is %s m from its position.", name, element, f"{apart_m:,.0f}")
        found[name] = replace(sensor, element=element)
    return found


class _Plan:
    """The network's map, in metres."""

    def __init__(self, network: Network, crs: str | None) -> None:
        self.network, self.crs = network, crs
        self.lines = paths(network)
        is_drawn = np.array([np.isfinite(line).all() for line in self.lines])
        if is_from_gis(network):  # The shut valves that tie islands on are not on the ground.
            is_drawn &= ~(network.closed & np.char.startswith(network.link_names, "gap-"))
        self.drawn = np.flatnonzero(is_drawn)

    @cached_property
    def scale(self) -> Array:
        """The metres in a unit of x and of y. With no coordinate system, the pipes' lengths give them."""
        if not len(pipes := np.intersect1d(self.drawn, self.network.pipes)):
            raise UnplacedError("the network has no coordinates")
        if self.crs:
            return metres_per_unit(np.nanmedian(self.network.coordinates, axis=0), self.crs)
        drawn = np.array([np.hypot(*np.diff(self.lines[pipe], axis=0).T).sum() for pipe in pipes])
        return np.full(2, np.median(self.network.length_m[pipes] / np.maximum(drawn, 1e-12)))

    @cached_property
    def nodes_m(self) -> Array:
        return self.network.coordinates * self.scale

    @cached_property
    def tree(self) -> shapely.STRtree:
        """Of the drawn links. One with no length is a point."""
        lines_m = (self.lines[link] * self.scale for link in self.drawn)
        return shapely.STRtree(
            [shapely.LineString(line) if np.ptp(line, axis=0).any() else shapely.Point(line[0]) for line in lines_m]
        )

    def in_metres(self, position: tuple[float, float]) -> Array:
        if not (np.abs(position) < 1e12).all():
            raise UnplacedError("its position is not on the map")
        return np.array(position) * self.scale

    def distance_m(self, point_m: Array, element: str, sensor: SensorEntry) -> float:
        """NaN for an element that the map lacks."""
        network = self.network
        if sensor.kind == "flow" and not sensor.is_user and element in network.link_names:
            line_m = self.lines[network.link_names.index(element)] * self.scale
            return shapely.LineString(line_m).distance(shapely.Point(point_m)) if np.isfinite(line_m).all() else np.nan
        if element in network.node_names:
            return float(np.hypot(*(self.nodes_m[network.node_names.index(element)] - point_m)))
        return np.nan

    def element_at(self, point_m: Array, sensor: SensorEntry) -> str:
        network = self.network
        if sensor.kind == "level":
            return network.node_names[self._tank_at(point_m)]
        links, apart_m = self._nearest_links(point_m)
        if sensor.kind == "flow" and not sensor.is_user:
            return network.link_names[self._metered(links, apart_m)]
        return network.node_names[self._node_of(links, point_m, may_be_source=sensor.kind == "head")]

    def _tank_at(self, point_m: Array) -> int:
        tanks = np.array([tank.node for tank in self.network.tanks], np.int64)
        apart_m = np.nan_to_num(np.hypot(*(self.nodes_m[tanks] - point_m).T), nan=np.inf)
        if apart_m.min(initial=np.inf) > FAR_M:
            raise UnplacedError(f"no tank is within {FAR_M:g} m of it")
        if len(near := tanks[apart_m <= NEARLY * apart_m.min() + SAME_M]) > 1:
            raise UnplacedError(_either(self.network.node_names, *near[:2]))
        return int(near[0])

    def _nearest_links(self, point_m: Array) -> tuple[Indices, Array]:
        """The nearest link, and then those that are nearly as near; and their distances."""
        point = shapely.Point(point_m)
        least_m = point.distance(self.tree.geometries[self.tree.nearest(point)])
        if least_m > FAR_M:
            raise UnplacedError(f"it is {least_m:,.0f} m from the nearest main")
        rows = self.tree.query(point, "dwithin", NEARLY * least_m + SAME_M)
        apart_m = shapely.distance(point, self.tree.geometries[rows])
        order = np.lexsort([rows, apart_m])
        return self.drawn[rows[order]], apart_m[order]

    def _metered(self, links: Indices, apart_m: Array) -> int:
        """An inlet, a pump or a valve comes before the pipes that are no nearer. Links in series carry one flow."""
        network = self.network
        starts, ends = network.start_node[links], network.end_node[links]
        is_nearest = (apart_m <= apart_m[0] + SAME_M) & ~network.closed[links]
        is_device = is_nearest & (network.link_kinds[links] != "pipe")
        is_inlet = is_device & ((network.node_kinds[starts] == "reservoir") | (network.node_kinds[ends] == "reservoir"))
        for is_chosen in (is_inlet, is_device):
            if is_chosen.any():
                links = links[is_chosen]
                break
        if len(others := links[self._series[links] != self._series[links[0]]]):
            raise UnplacedError(_either(network.link_names, links[0], others[0]))
        return int(links[0])

    @cached_property
    def _series(self) -> Indices:
        """For each link, a number that it shares with those that it reaches without passing a branch."""
        network = self.network
        is_plain = np.bincount(np.append(network.start_node, network.end_node)) == 2
        part = parts(network, is_plain[network.start_node] & is_plain[network.end_node])
        plain_end = np.where(is_plain[network.start_node], network.start_node, network.end_node)
        return np.where(is_plain[plain_end], part[plain_end], -1 - np.arange(len(plain_end)))

    def _node_of(self, links: Indices, point_m: Array, may_be_source: bool) -> int:
        """The nearer end of the nearest link. A reservoir has no ground level, so only a head can be read at one."""
        network = self.network
        ends = np.column_stack([network.start_node[links], network.end_node[links]])
        apart_m = np.hypot(*(self.nodes_m[ends] - point_m).transpose(2, 0, 1))
        is_reservoir = network.node_kinds[ends] == "reservoir"
        apart_m[is_reservoir] += -SAME_M if may_be_source else np.inf
        own = np.arange(len(links)), apart_m.argmin(axis=1)
        nodes = ends[own]
        if may_be_source and (is_at_source := is_reservoir[own] & (apart_m[own] <= apart_m.min() + SAME_M)).any():
            return int(nodes[is_at_source][0])
        node = int(nodes[0])
        along_m = node_distances_m(network, nodes[:1])[0, ends].min(axis=1)
        is_elsewhere = (along_m > SAME_PLACE_M) | (self._zone[ends] != self._zone[node]).all(axis=1)
        if is_elsewhere.any():
            raise UnplacedError(_either(network.node_names, node, nodes[is_elsewhere][0]))
        for link, its_ends, its_m in zip(links, ends, apart_m, strict=True):
            if self._parts_pressures[link] and its_m.max() <= NEARLY * apart_m.min() + SAME_M:
                raise UnplacedError(f"{_either(network.node_names, *its_ends)}, across {network.link_names[link]}")
        return node

    @cached_property
    def _parts_pressures(self) -> Mask:
        return self.network.closed | ~np.isin(self.network.link_kinds, ("pipe", "tcv"))

    @cached_property
    def _zone(self) -> Indices:
        return parts(self.network, ~self._parts_pressures)


def _either(names: tuple[str, ...], one: int, other: int) -> str:
    return f"it may be at {names[one]} or at {names[other]}"
