"""A site's gauges bound to its model: what the model is given, and what it is compared with.

Heads are in metres and flows in L/s here, and throughout the tracker and the locators.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.hydraulics.connectivity import loop_labels, supplied
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.solution import Readings, Sensors, Solution
from burstwatch.hydraulics.solver import Solver
from burstwatch.hydraulics.state import Mode, State
from burstwatch.observed.model import LPS, PATTERN_SAMPLES, model_day, model_demand_m3s, solver_for
from burstwatch.observed.sensors import Binding, bind, spare_links
from burstwatch.observed.zones import demand_zones
from burstwatch.series.clock import DAY_H, WEEK_H

MOST_ZONES = 12  # the smaller ones share the last
LEAST_PRESSURE_M = 5.0  # at which a leak's flow is stated
LEAST_DRAW_LPS = 0.5  # the spread of a pump or user that the model has idle
TANK_SPREAD_M = 10.0  # of the head at a tank that is not read, or is shut off
GROUND_SPREAD_M = 30.0  # of the level of a logger, on a network that has no ground levels


@dataclass(frozen=True)
class Input:
    """Something that drives the network. It is read from its gauge, or else fitted to the measures."""

    # zone: a factor on demand. reservoir, valve: metres above the model's. throttle: metres lost. tank: its level.
    # pump, user: its flow; a metered throttle that the network can do without also counts as a pump.
    kind: str
    element: int
    gauge: str | None = None
    datum_m: float = 0.0  # taken off the gauge's readings


@dataclass(frozen=True)
class Observation:
    """Something that the model must match."""

    kind: str  # head, flow, or filling: a tank's net inflow, from its level
    element: int
    gauge: str
    datum_m: float = 0.0  # added to the gauge's readings
    has_datum: bool = True  # If not, only its changes count.


@dataclass(frozen=True, eq=False)
class SensorLayout:
    network: Network
    inputs: Sequence[Input]
    measures: Sequence[Observation]  # heads come first
    zones: Array  # (zone, node): 1 inside. The zones are the first inputs
    wet: Mask  # the nodes that the model supplies

    @classmethod
    def of(cls, network: Network, gauges: Mapping[str, tuple[str, str]]) -> "SensorLayout":
        """The tracker's layout, in which all tanks and pumps are inputs. `gauges` gives each one's kind and element."""
        bound = {name: bind(network, name, *gauges[name]) for name in sorted(gauges)}
        is_open = _ever_open(network) | (network.link_kinds == "pump")
        meters = [one.element for one in bound.values() if one.role == "meter"]
        # A model often has a control valve as a plain throttle, whose loss then follows no law that it knows.
        throttles = [link for link in dict.fromkeys(meters) if network.link_kinds[link] == "tcv" and is_open[link]]
        pumps = [pump.link for pump in network.pumps]
        driven = spare_links(network, is_open, pumps + _least_flow_first(network, throttles))
        tanks = {tank.node: Input("tank", tank.node) for tank in network.tanks}
        fillings = []
        for name, one in bound.items():
            if one.role == "tank":
                tanks[one.element] = Input("tank", one.element, name, -one.datum_m)
                fillings.append(Observation("filling", one.element, name, one.datum_m))
        layout = cls._driven_by(network, bound, is_open, driven, tanks, throttles)
        return replace(layout, measures=[*layout.measures, *fillings])

    @classmethod
    def as_gauged(cls, network: Network, gauges: Mapping[str, tuple[str, str]]) -> "SensorLayout":
        """A locator's layout, in which a tank or pump with no gauge follows the model's own day.

        Every source that has a gauge is an input of the kind `tank`, and every other is one of the kind `reservoir`.
        """
        bound = {name: bind(network, name, *place) for name, place in gauges.items()}
        # With the meters in the order of their links, the measures are in the order of `sensors`.
        bound = dict(sorted(bound.items(), key=lambda item: item[1].element if item[1].role == "meter" else -1))
        is_open = _ever_open(network)
        meters = [one.element for one in bound.values() if one.role == "meter"]
        pumps = [link for link in dict.fromkeys(meters) if network.link_kinds[link] == "pump"]
        levels = {}
        for name, one in bound.items():
            if one.role in ("tank", "source"):
                datum_m = -one.datum_m if one.role == "tank" else float(network.elevation_m[one.element])
                levels[one.element] = Input("tank", one.element, name, datum_m)
        return cls._driven_by(network, bound, is_open, spare_links(network, is_open, pumps), levels, [])

    @classmethod
    def _driven_by(
        cls,
        network: Network,
        bound: Mapping[str, Binding],
        is_open: Mask,
        driven: list[int],
        levels: Mapping[int, Input],
        throttles: list[int],
    ) -> "SensorLayout":
        """The flows of the `driven` links, the `levels` of these sources and the losses of `throttles` are inputs."""
        wet = supplied(network, is_open)
        is_junction = network.node_kinds == "junction"
        meters = {one.element: name for name, one in bound.items() if one.role == "meter"}
        flows = [Observation("flow", link, name) for link, name in meters.items() if link not in driven]
        heads, users = [], {}
        for name, one in bound.items():
            if one.role == "user" and (wet & is_junction)[one.element]:
                users[one.element] = Input("user", one.element, name)
            elif one.role in ("head", "source") and wet[one.element] and one.element not in levels:
                heads.append(Observation("head", one.element, name, one.datum_m, one.has_datum))

        is_inner = is_open & is_junction[network.start_node] & is_junction[network.end_node]
        is_inner[[*driven, *meters]] = False  # A zone lies between meters, pumps and sources.
        zones = demand_zones(network, is_inner, np.maximum(_week_m3s(network), 0).mean(axis=0) * wet, MOST_ZONES)
        holding = np.isin(network.link_kinds, ("prv", "psv")) & (model_day(network).mode == Mode.REGULATING).any(axis=0)
        inputs = [
            *(Input("zone", zone) for zone in range(len(zones))),
            *(Input("reservoir", node) for node in network.sources.tolist() if node not in levels),
            *(Input("valve", int(link)) for link in np.flatnonzero(holding)),
            *(Input("throttle", link) for link in throttles if link not in driven),
            *(Input("pump", link, meters.get(link)) for link in driven),
            *levels.values(),
            *users.values(),
        ]
        return cls(network, inputs, heads + flows, zones, wet)

    def of_kind(self, *kinds: str) -> tuple[Indices, Indices]:
        """The numbers of these inputs, and of their nodes or links."""
        found = [(number, given.element) for number, given in enumerate(self.inputs) if given.kind in kinds]
        numbers, elements = np.array(found, np.int64).reshape(-1, 2).T
        return numbers, elements

    def measured(self, readings: Readings) -> Array:
        """(..., measure): from a whole solution, or from the solver's readings of `sensors`."""
        head_m, flow_m3s = readings.head_m, readings.flow_m3s
        if isinstance(readings, Solution):
            head_m, flow_m3s = head_m[..., self.sensors.nodes], flow_m3s[..., self.sensors.links]
        return np.concatenate([head_m, flow_m3s], axis=-1) @ self.mix.T

    def element_name(self, inlet: Input) -> str:
        return (self.network.node_names if inlet.kind == "reservoir" else self.network.link_names)[inlet.element]

    def busiest_node(self, zone: int) -> int:
        return int(np.argmax(self.zones[zone] * (self.drawn_m3s.mean(axis=0) + 1e-12)))

    def bounded(self, inputs: Array) -> Array:
        """With no zone giving water, and no throttle giving head."""
        return np.where([given.kind in ("zone", "throttle") for given in self.inputs], inputs.clip(min=0), inputs)

    @cached_property
    def unmetered(self) -> int:
        """How many tanks and pumps have no gauge."""
        return sum(given.kind in ("tank", "pump") and not given.gauge for given in self.inputs)

    @property
    def can_be_checked(self) -> bool:
        """Their levels and flows are fitted hour by hour, and enough of them would fit any readings."""
        return 2 * self.unmetered <= len(self.measures)

    @cached_property
    def inlets(self) -> Indices:
        """The inputs that set heads and that no gauge gives."""
        return self.of_kind("reservoir", "valve", "throttle")[0]

    @cached_property
    def solver(self) -> Solver:
        """To it a throttle is a pressure-breaker valve, whose setting is its loss.

        A tank whose level is an input is never full or empty, or a gauge that is a little out of true would shut it.
        """
        kinds = self.network.link_kinds.copy()
        kinds[self.of_kind("throttle")[1]] = "pbv"
        tanks = [
            replace(tank, min_level_m=-np.inf, max_level_m=np.inf) if tank.node in self.of_kind("tank")[1] else tank
            for tank in self.network.tanks
        ]
        return Solver(replace(self.network, link_kinds=kinds, tanks=tuple(tanks)), threads=1)

    @cached_property
    def heads(self) -> Mask:
        return np.array([measure.kind == "head" for measure in self.measures], bool)

    @cached_property
    def ground_error_m(self) -> Array:
        """For each measure, the standard deviation of the level of its ground. It is 0 where that is known."""
        return np.array([0.0 if measure.has_datum else GROUND_SPREAD_M for measure in self.measures])

    @cached_property
    def flow_weights(self) -> Array:
        """(measure that is no head, link): how it sums the links' flows."""
        network, rows = self.network, []
        for measure in self.measures:
            if measure.kind == "flow":
                rows.append(1.0 * (np.arange(len(network.link_names)) == measure.element))
            elif measure.kind == "filling":
                rows.append(1.0 * (network.end_node == measure.element) - (network.start_node == measure.element))
        return np.reshape(rows, (-1, len(network.link_names)))

    @cached_property
    def sensors(self) -> Sensors:
        nodes = np.array([measure.element for measure in self.measures if measure.kind == "head"], np.int64)
        return Sensors(nodes, np.flatnonzero(self.flow_weights.any(axis=0)))

    @cached_property
    def mix(self) -> Array:
        """(measure, sensor): from what the solver reads to the measures."""
        heads = len(self.sensors.nodes)
        mix = np.zeros((len(self.measures), heads + len(self.sensors.links)))
        mix[:heads, :heads] = np.eye(heads)
        mix[heads:, heads:] = LPS * self.flow_weights[:, self.sensors.links]
        return mix

    @cached_property
    def week_m3s(self) -> Array:
        """(hour of the week, node): the model's own demand, less that of metered users."""
        week_m3s = _week_m3s(self.network) * self.wet
        week_m3s[:, self.of_kind("user")[1]] = 0.0
        return week_m3s

    @cached_property
    def drawn_m3s(self) -> Array:
        """The same without the nodes that give water."""
        return np.maximum(self.week_m3s, 0)

    @cached_property
    def given_m3s(self) -> Array:
        """Those nodes alone; or one column of zeros, if there are none."""
        return np.minimum(self.week_m3s, 0) if (self.week_m3s < 0).any() else np.zeros((WEEK_H, 1))

    @cached_property
    def zone_m3s(self) -> Array:
        """(hour of the week, zone): the demand that each zone's factor multiplies."""
        return self.drawn_m3s @ self.zones.T

    @cached_property
    def day(self) -> State:
        """The model's own state at each hour of the day. Tanks stand at their floors, since levels are inputs."""
        tanks = self.of_kind("tank")[1]
        day = model_day(self.network).with_levels(self.network, tanks, np.zeros(len(tanks)))
        is_throttle = np.isin(np.arange(len(self.network.link_names)), self.of_kind("throttle")[1])
        return replace(
            day, mode=np.where(is_throttle, np.int8(Mode.REGULATING), day.mode), setting=day.setting * ~is_throttle
        )

    @cached_property
    def usual(self) -> Array:
        """(hour of the day, input): as the model has them."""
        network, day = self.network, model_day(self.network)
        demand_m3s = _week_m3s(network)[:DAY_H]
        usual = np.zeros((DAY_H, len(self.inputs)))
        usual[:, : len(self.zones)] = 1.0
        numbers, tanks = self.of_kind("tank")
        usual[:, numbers] = day.source_head_m[:, np.searchsorted(network.sources, tanks)] - network.elevation_m[tanks]
        numbers, pumps = self.of_kind("pump")
        usual[:, numbers] = LPS * np.nan_to_num(model_run(network).flow_m3s[:, pumps])
        numbers, users = self.of_kind("user")
        usual[:, numbers] = LPS * demand_m3s[:, users]
        return usual

    @cached_property
    def spread(self) -> Array:
        """How far a tank, pump or user may be from its usual value when it is not read; 0 for the other inputs."""
        spread = np.zeros(len(self.inputs))
        draws = self.of_kind("pump", "user")[0]
        spread[draws] = np.maximum(np.abs(self.usual[:, draws]).max(axis=0), LEAST_DRAW_LPS)
        spread[self.of_kind("tank")[0]] = TANK_SPREAD_M
        return spread

    @cached_property
    def pressure_m(self) -> Array:
        """Each node's mean pressure in the model, at which a leak's flow is stated."""
        head_m = model_run(self.network).head_m
        return np.fmax(np.ma.masked_invalid(head_m).mean(axis=0).filled(0) - self.network.elevation_m, LEAST_PRESSURE_M)

    @cached_property
    def pipes(self) -> Indices:
        """The pipes that can leak. A place is one of these, or after them a measure whose gauge has gone wrong."""
        network = self.network
        start, end = network.start_node[network.pipes], network.end_node[network.pipes]
        is_fed = self.wet & (network.node_kinds == "junction")
        return network.pipes[(is_fed[start] | is_fed[end]) & (network.length_m[network.pipes] > 0)]

    @cached_property
    def loops(self) -> Indices:
        """The `loop_labels` of the model's open links."""
        return loop_labels(self.network, ~self.network.closed | (self.network.link_kinds == "pump"))

    @cached_property
    def place_names(self) -> list[str]:
        pipes = [f"pipe {self.network.link_names[link]}" for link in self.pipes]
        return pipes + [f"gauge {measure.gauge}" for measure in self.measures]

    @cached_property
    def gauges(self) -> list[str]:
        """Those that it uses."""
        return sorted({part.gauge for part in self.parts if part.gauge})

    @property
    def parts(self) -> list[Input | Observation]:
        return [*self.inputs, *self.measures]

    @cached_property
    def ends(self) -> Indices:
        """(2, pipe): the junctions that share a leak on it."""
        ends = np.array([self.network.start_node[self.pipes], self.network.end_node[self.pipes]])
        return np.where((self.wet & (self.network.node_kinds == "junction"))[ends], ends, ends[::-1])


@lru_cache(maxsize=2)
def model_run(network: Network) -> Solution:
    """The model's own day, as it is given."""
    return solver_for(network).solve(model_day(network), Loads(_week_m3s(network)[:DAY_H]))


def _ever_open(network: Network) -> Mask:
    """The links that are open at some hour of the model's day."""
    return np.asarray((model_day(network).mode != Mode.SHUT).any(axis=0))


def _least_flow_first(network: Network, links: list[int]) -> list[int]:
    flow_m3s = np.abs(np.nan_to_num(model_run(network).flow_m3s)).mean(axis=0)
    return sorted(links, key=lambda link: flow_m3s[link])


@lru_cache(maxsize=2)
def _week_m3s(network: Network) -> Array:
    within_s = (np.arange(PATTERN_SAMPLES) * 3600 + 1800) // PATTERN_SAMPLES
    return np.mean([model_demand_m3s(network, np.arange(WEEK_H) * 3600 + second) for second in within_s], axis=0)


@lru_cache(maxsize=2)
def layout_of(network: Network, placed: Sequence[tuple[str, tuple[str, str]]]) -> SensorLayout:
    return SensorLayout.of(network, dict(placed))
