"""A water network as arrays in SI units. Nodes and links are numbered as EPANET numbers them, from 0."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.units import Units

VALVE_KINDS = ("prv", "psv", "pbv", "fcv", "tcv", "gpv")


@dataclass(frozen=True, eq=False)
class Tank:
    """Levels are metres above the node's elevation."""

    node: int
    initial_level_m: float
    min_level_m: float
    max_level_m: float
    diameter_m: float
    min_volume_m3: float
    volume_curve: Array | None  # rows of (level_m, volume_m3); None for a cylinder
    can_overflow: bool

    def volume_m3(self, level_m: ArrayLike) -> Array:
        """The water held at each level. A gauge may read past the ends of a curve, whose end slopes then go on."""
        level_m = np.asarray(level_m, dtype=float)
        if self.volume_curve is None:
            return self.min_volume_m3 + np.pi / 4 * self.diameter_m**2 * (level_m - self.min_level_m)
        levels, volumes = self.volume_curve.T
        piece = np.clip(np.searchsorted(levels, level_m) - 1, 0, len(levels) - 2)
        area_m2 = np.diff(volumes) / np.diff(levels)
        return volumes[piece] + area_m2[piece] * (level_m - levels[piece])


@dataclass(frozen=True, eq=False)
class Pump:
    link: int
    head_curve: Array | None  # rows of (flow_m3s, head_m); None for a pump of constant power
    power_w: float  # 0 for a pump with a curve


@dataclass(frozen=True, eq=False)
class Demand:
    """One category of demand at one junction."""

    node: int
    base_m3s: float  # with the file's demand multiplier in it
    pattern: str | None


@dataclass(frozen=True)
class PressureDriven:
    """A request is met in full from `required_m` of pressure, and not at all below `minimum_m` (Wagner et al. 1988)."""

    minimum_m: float
    required_m: float
    exponent: float = 0.5

    def __post_init__(self) -> None:
        if not (self.required_m > self.minimum_m >= 0 and self.exponent > 0):
            raise ValueError("pressure-driven demand needs 0 <= minimum < required pressure, and an exponent above 0")


@dataclass(frozen=True, eq=False)
class Network:
    """An EPANET model.

    For a network that differs from its file, use `dataclasses.replace` on `roughness`, `diameter_m`,
    `length_m`, `minor_loss`, `closed`, `emitter`, `pressure_driven` or a tank's `can_overflow`:
    operations and the solver both follow them.
    """

    text: str  # the normalised EPANET file, which also holds the controls and rules
    title: str
    notes: tuple[str, ...]  # what was mended or left out in reading, as sentences
    units: Units  # of `text`
    headloss: str  # H-W, D-W or C-M
    viscosity_m2s: float
    pressure_driven: PressureDriven | None  # None where demands are met at any pressure

    node_names: tuple[str, ...]  # junctions come first
    node_kinds: NDArray[np.str_]  # junction, reservoir or tank
    elevation_m: Array  # a reservoir's is its head, a tank's is its floor
    coordinates: Array  # rows of (x, y) in the map's own units; NaN where the file has none
    emitter: Array  # m3/s at 1 m of pressure
    emitter_exponent: float
    tanks: tuple[Tank, ...]

    link_names: tuple[str, ...]
    link_kinds: NDArray[np.str_]  # pipe, pump or one of VALVE_KINDS
    start_node: Indices
    end_node: Indices
    length_m: Array  # 0 for pumps and valves
    diameter_m: Array  # 0 for pumps
    roughness: Array  # Hazen-Williams C, Darcy-Weisbach height in metres, or Manning's n; 0 for pumps and valves
    minor_loss: Array  # velocity heads
    check_valve: Mask
    closed: Mask  # at time 0, before any control acts
    setting: Array  # at time 0: a pump's speed, or a valve's metres, m3/s or velocity heads; NaN if it has none
    vertices: tuple[Array, ...]  # for each link, rows of (x, y) between its ends
    pumps: tuple[Pump, ...]
    valve_curves: Mapping[int, Array]  # for each GPV's link, rows of (flow_m3s, loss_m)

    demands: tuple[Demand, ...]
    patterns: Mapping[str, Array]
    pattern_step_s: int
    pattern_start_s: int
    start_clock_s: int  # the time of day at time 0

    @cached_property
    def junctions(self) -> Indices:
        return np.flatnonzero(self.node_kinds == "junction")

    @cached_property
    def sources(self) -> Indices:
        """The reservoirs and tanks: the nodes whose head is given."""
        return np.flatnonzero(self.node_kinds != "junction")

    @cached_property
    def pipes(self) -> Indices:
        return np.flatnonzero(self.link_kinds == "pipe")

    @cached_property
    def valves(self) -> Indices:
        return np.flatnonzero(np.isin(self.link_kinds, VALVE_KINDS))

    @cached_property
    def power_pumps(self) -> Indices:
        """The links that are pumps of constant power."""
        return np.array([pump.link for pump in self.pumps if pump.head_curve is None], dtype=np.int64)

    def nodes(self, names: Iterable[str]) -> Indices:
        """The numbers of the nodes with these names."""
        return _numbers(names, self.node_names, "node")

    def links(self, names: Iterable[str]) -> Indices:
        """The numbers of the links with these names."""
        return _numbers(names, self.link_names, "link")

    def demand_m3s(self, times_s: ArrayLike) -> Array:
        """What the file's patterns request at each time, with a last axis of nodes."""
        period = (np.asarray(times_s, dtype=np.int64) + self.pattern_start_s) // self.pattern_step_s
        request = np.zeros((len(self.node_names), *period.shape))
        factors = {name: pattern[period % len(pattern)] for name, pattern in self.patterns.items()}
        for demand in self.demands:
            request[demand.node] += demand.base_m3s * (1.0 if demand.pattern is None else factors[demand.pattern])
        return np.ascontiguousarray(np.moveaxis(request, 0, -1))


def _numbers(wanted: Iterable[str], names: tuple[str, ...], kind: str) -> Indices:
    number = {name: index for index, name in enumerate(names)}
    try:
        return np.array([number[name] for name in wanted], dtype=np.int64)
    except KeyError as missing:
        raise BurstwatchError(f"The network has no {kind} {missing}: use its ID in the EPANET file.") from None
