"""A steady network cut into reaches that a wave crosses in one time step."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import DisjointSet

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.headloss import HAZEN_WILLIAMS_EXPONENT, link_friction
from burstwatch.hydraulics.leaks import G
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.state import Mode
from burstwatch.site.assets import Asset
from burstwatch.site.file import Settings
from burstwatch.site.materials import material_named
from burstwatch.transient.characteristics import DeviceLaws, Nodes, Pipes, Points
from burstwatch.transient.devices import lumped_devices
from burstwatch.transient.steady import Steady

WAVE_SPEED_M_S = 1200.0
STEP_S = 0.01  # Manzi et al. 2019, section 2.2
WATER_BULK_PA, SOUND_IN_WATER_M_S = 2.19e9, 1480.0
MOST_POINTS = 500_000
SLOWEST_M_S = 0.1  # slower water takes the friction factor of this speed, as the wave will soon move it
MERGED_LOSS_M = 0.05  # a short pipe that loses more is a throttle, and is kept
LEAST_PRESSURE_M = 1.0  # where the model has less, outflows behave as if it had this
STUB_M2_S = 1e-4  # g A / a of a 125 mm pipe


def korteweg_speed_m_s(elasticity_pa: float, wall_share: float) -> float:
    """The wave speed in a thin-walled pipe whose wall is this share of its bore."""
    return SOUND_IN_WATER_M_S / float(np.sqrt(1 + WATER_BULK_PA / (elasticity_pa * wall_share)))


@dataclass(frozen=True, eq=False)
class Grid:
    """Its own nodes are the network's, with those of very short pipes merged, and then those put inside pipes."""

    steady: Steady
    step_s: float
    wave_speed_m_s: Array  # links, as asked for
    reaches: Indices  # links; 0 for devices, and for pipes that are shut or merged
    merged: Mask  # links
    node_of: Indices  # for each node of the network
    device_of: Indices  # for each link; -1 if it is no device, or is shut
    piece_link: Indices  # for each of `pipes`, the link that it is a piece of
    piece_span: Array  # and rows of the shares of that link's length at which it starts and ends
    points: Points
    pipes: Pipes
    nodes: Nodes
    devices: DeviceLaws

    @property
    def speed_change(self) -> Array:
        """For each link, the share by which the wave's speed is changed to fit a whole number of reaches."""
        fitted_m = np.maximum(self.reaches, 1) * self.step_s * self.wave_speed_m_s
        return np.where(self.reaches > 0, self.steady.network.length_m / fitted_m - 1, 0.0)

    @property
    def adjustment(self) -> str:
        change, length_m = np.abs(self.speed_change), self.steady.network.length_m
        return (
            f"At a step of {1000 * self.step_s:.3g} ms, wave speeds are adjusted by "
            f"{100 * np.average(change, weights=length_m):.1f} % on average and {100 * change.max():.0f} % at most "
            f"(pipe {self.steady.network.link_names[change.argmax()]}); very short pipes merged: {self.merged.sum()}."
        )


def build_grid(
    steady: Steady, wave_speed_m_s: ArrayLike = WAVE_SPEED_M_S, step_s: float = STEP_S, piece_m: float = np.inf
) -> Grid:
    """A pipe longer than `piece_m` gets nodes along it, at which it can burst."""
    network = steady.network
    speed = np.broadcast_to(np.asarray(wave_speed_m_s, dtype=float), network.length_m.shape)
    crossing = network.length_m / (speed * step_s)
    if crossing.sum() > MOST_POINTS:
        raise BurstwatchError(
            f"The mains need {crossing.sum():,.0f} points at a step of {step_s:g} s, over the limit of "
            f"{MOST_POINTS:,}: model only the zone that the loggers are in."
        )
    is_open = (network.link_kinds == "pipe") & (steady.state.mode != Mode.SHUT)
    node_of, merged = _merge_short_pipes(steady, is_open, crossing)
    reaches = np.where(is_open & ~merged, np.maximum(np.rint(crossing), 1), 0).astype(np.int64)
    if not reaches.any():
        raise BurstwatchError("The network has no open pipe long enough to carry a wave: check its lengths.")

    pieces = np.minimum(np.maximum(np.ceil(network.length_m / piece_m), 1), reaches).astype(np.int64)
    link = np.repeat(np.arange(len(pieces)), pieces)
    nth = np.arange(len(link)) - np.repeat(pieces.cumsum() - pieces, pieces)
    bounds = (nth[:, None] + [0, 1]) * reaches[link, None] // pieces[link, None]
    span = bounds / reaches[link, None]
    # A check valve stands at the start of its pipe, with a new node behind it.
    is_new = (nth > 0) | network.check_valve[link]
    start = np.where(is_new, node_of.max() + is_new.cumsum(), node_of[network.start_node[link]])
    end = np.where(nth == pieces[link] - 1, node_of[network.end_node[link]], np.roll(start, -1))
    count = np.diff(bounds).ravel() + 1
    pipes = Pipes(*(part.astype(np.uint32) for part in (count.cumsum() - count, count.cumsum() - 1, start, end)))

    device_end = node_of[network.end_node]
    device_end[link[nth == 0]] = start[nth == 0]
    device_of, devices = lumped_devices(steady, node_of[network.start_node], device_end)
    ends_m = steady.pressure_m[network.start_node[link]], steady.pressure_m[network.end_node[link]]
    inside_m = (ends_m[0] + span[:, 0] * (ends_m[1] - ends_m[0]))[is_new]
    nodes = _nodes(steady, node_of, inside_m, pipes, steady.flow_m3s[link], devices)
    points = _points(steady, speed, reaches, np.repeat(link, count))
    return Grid(steady, step_s, speed, reaches, merged, node_of, device_of, link, span, points, pipes, nodes, devices)


def _merge_short_pipes(steady: Steady, is_open: Mask, crossing: Array) -> tuple[Indices, Mask]:
    """Join the ends of pipes under half a reach, while a cluster stays that small: a chain must keep its length."""
    network = steady.network
    loss_m = np.abs(steady.head_m[network.start_node] - steady.head_m[network.end_node])
    short = np.flatnonzero(is_open & (crossing < 0.5) & ~network.check_valve & (loss_m < MERGED_LOSS_M))
    clusters, size = DisjointSet(range(len(network.node_names))), np.zeros(len(network.node_names))
    merged = np.zeros(len(crossing), dtype=bool)
    for link in short[np.argsort(crossing[short], kind="stable")]:
        ends = list({clusters[network.start_node[link]], clusters[network.end_node[link]]})
        if (together := size[ends].sum() + crossing[link]) < 0.5:
            clusters.merge(ends[0], ends[-1])
            size[ends], merged[link] = together, True
    return np.unique([clusters[node] for node in range(len(size))], return_inverse=True)[1], merged


def _points(steady: Steady, speed_m_s: Array, reaches: Indices, link: Indices) -> Points:
    """Impedances keep the true wave speed, so that fitting the grid alters when a wave arrives and not its height."""
    area_m2, flow = np.pi / 4 * steady.network.diameter_m**2, steady.flow_m3s[link]
    resistance = _resistance(steady.network, np.maximum(np.abs(steady.flow_m3s), SLOWEST_M_S * area_m2 + 1e-9))
    resistance = resistance[link] / reaches[link]
    return Points(speed_m_s[link] / (G * area_m2[link]), resistance, resistance * flow * np.abs(flow), flow)


def _resistance(network: Network, flow_m3s: Array) -> Array:
    """Each pipe's loss over the square of its flow."""
    friction, factor = link_friction(network), np.ones_like(flow_m3s)
    if network.headloss == "H-W":
        factor = flow_m3s ** (HAZEN_WILLIAMS_EXPONENT - 2)
    elif network.headloss == "D-W":  # Swamee and Jain
        factor = 0.25 / np.log10(friction.relative_roughness / 3.7 + 5.74 / (friction.reynolds * flow_m3s) ** 0.9) ** 2
    return friction.resistance * factor + friction.minor


def _nodes(
    steady: Steady, node_of: Indices, inside_m: Array, pipes: Pipes, flow_m3s: Array, devices: DeviceLaws
) -> Nodes:
    pressure_m = np.append(np.bincount(node_of, steady.pressure_m) / np.bincount(node_of), inside_m)
    pressure_m, size = np.maximum(pressure_m, LEAST_PRESSURE_M), len(pressure_m)
    demand = np.bincount(node_of, np.maximum(steady.outflow_m3s, 0), size)
    # Taken from the links' flows, this holds the inflows, and also what little the steady solver left unbalanced.
    flows = np.append(flow_m3s, devices.flow_m3s)
    leaving = np.bincount(np.append(pipes.start, devices.start), flows, size)
    supply = demand + leaving - np.bincount(np.append(pipes.end, devices.end), flows, size)
    has_pipe = np.isin(np.arange(size), np.append(pipes.start, pipes.end))
    is_source = np.isin(np.arange(size), node_of[steady.network.sources])
    return Nodes(is_source, pressure_m, demand / np.sqrt(pressure_m), supply, np.where(has_pipe, 0.0, STUB_M2_S))


def wave_speeds_m_s(network: Network, assets: Mapping[str, Asset], settings: Settings) -> Array:
    """The site's own speed if it gives one, and otherwise that of each link's material, where it is known."""
    speed_m_s = np.full(len(network.link_names), settings.wave_speed_m_s or WAVE_SPEED_M_S)
    for link, name in enumerate(() if settings.wave_speed_m_s else network.link_names):
        if material := material_named(assets.get(name, Asset()).material or ""):
            speed_m_s[link] = korteweg_speed_m_s(material.elasticity_pa, material.wall_share)
    return speed_m_s
