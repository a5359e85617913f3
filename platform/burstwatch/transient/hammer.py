"""Water hammer: what loggers read after a burst, a pump stop or a valve closure, for many scenarios at once."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Array, Indices
from burstwatch.errors import BurstwatchError
from burstwatch.transient.characteristics import Cause, Work, march
from burstwatch.transient.grid import Grid

VAPOUR_M = -10.1  # water at 20 C boils at this pressure, at sea level
MOST_BYTES = 2e9  # of the traces of one call


@dataclass(frozen=True)
class Burst:
    """Flow = coefficient p^0.5 + widening p^1.5 in m3/s, once it has opened; it does so at an even rate."""

    node: int  # of the grid
    coefficient: float
    start_s: float = 0.0
    duration_s: float = 0.0
    widening: float = 0.0


@dataclass(frozen=True)
class Closure:
    """A pump's speed or a valve's opening falls to 0 at an even rate."""

    link: int
    start_s: float = 0.0
    duration_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Waves:
    step_s: float
    rise_m: NDArray[np.float32]  # (scenario, watched node, time): the head over the steady one
    lowest_m: Array  # each scenario's lowest pressure at any node

    @property
    def time_s(self) -> Array:
        return self.step_s * np.arange(self.rise_m.shape[-1], dtype=float)

    @property
    def warning(self) -> str | None:
        if not (boiling := np.count_nonzero(self.lowest_m < VAPOUR_M)):
            return None
        return (
            f"Pressure falls below vapour in {boiling} of {len(self.lowest_m)} scenarios, to {self.lowest_m.min():.0f} "
            "m; cavities are not modelled, so those traces are wrong from then on."
        )


def hammer(
    grid: Grid,
    scenarios: Sequence[Burst | Closure | None],
    watched: Indices,
    duration_s: float,
    stride: int = 1,
    advance: Callable[[float], None] = lambda _: None,
) -> Waves:
    """Keep the heads at the `watched` nodes of the grid, every `stride` steps. A scenario of None has no event."""
    shape = (len(scenarios), len(watched), round(duration_s / (grid.step_s * stride)) + 1)
    if (size := 4.0 * shape[0] * shape[1] * shape[2]) > MOST_BYTES:
        raise BurstwatchError(
            f"These traces would take {size / 1e9:.1f} GB, over the limit of {MOST_BYTES / 1e9:g} GB: "
            "use fewer loggers, fewer bursts or a shorter time."
        )
    causes, watched = [_cause(grid, scenario) for scenario in scenarios], np.array(watched, dtype=np.int64)
    nodes = np.append(watched, [scenario.node for scenario in scenarios if isinstance(scenario, Burst)])
    if ((nodes < 0) | (nodes >= len(grid.nodes.orifice))).any():
        raise ValueError("a node is not in the grid")
    waves = Waves(grid.step_s * stride, np.zeros(shape, dtype=np.float32), np.empty(len(scenarios)))

    def run(n: int) -> None:
        work, network = _at_rest(grid), (grid.points, grid.pipes, grid.nodes, grid.devices)
        march(*network, causes[n], float(grid.step_s), stride, watched, work, waves.rise_m[n])
        waves.lowest_m[n] = (grid.nodes.pressure_m + work.lowest_m).min()

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for _ in pool.map(run, range(len(causes))):
            advance(1)
    return waves


def _cause(grid: Grid, scenario: Burst | Closure | None) -> Cause:
    if scenario is None:
        return Cause(-1, 0.0, 0.0, -1, 0.0, 0.0)
    timing = float(scenario.start_s), float(scenario.duration_s)
    if isinstance(scenario, Burst):
        return Cause(int(scenario.node), float(scenario.coefficient), float(scenario.widening), -1, *timing)
    if (device := int(grid.device_of[scenario.link])) < 0:
        name = grid.steady.network.link_names[scenario.link]
        raise BurstwatchError(f"Link {name!r} is no running pump or open valve at that time: close another.")
    return Cause(-1, 0.0, 0.0, device, *timing)


def _at_rest(grid: Grid) -> Work:
    nodes, flow_m3s = len(grid.nodes.orifice), np.tile(grid.points.flow_m3s, (2, 1))
    return Work(
        rise_m=np.zeros_like(flow_m3s),
        flow_m3s=flow_m3s,
        node_rise_m=np.zeros(nodes),
        inflow=np.zeros(nodes),
        admittance=np.zeros(nodes),
        orifice=grid.nodes.orifice.copy(),
        give=np.zeros(nodes),
        lowest_m=np.zeros(nodes),
        ends=np.zeros((len(grid.piece_link), 4)),
        device_m3s=grid.devices.flow_m3s.copy(),
    )
