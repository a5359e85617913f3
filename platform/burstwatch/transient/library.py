"""The paper's library: ten bursts at every junction, as the loggers read them (Manzi et al. 2019, section 2.2)."""

from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.errors import BurstwatchError
from burstwatch.progress import progress
from burstwatch.transient.fronts import AFTER_S
from burstwatch.transient.grid import Grid
from burstwatch.transient.hammer import Burst, Waves, hammer

INFLOW_SHARES = np.linspace(0.05, 0.10, 10)
WIDENING_SHARE = 0.1  # of the flow, through the area that pressure opens (eq. 1); the paper gives no value
TRAINING, VALIDATION = 0.5, 0.35  # the rest is for testing


@dataclass(frozen=True, eq=False)
class Library:
    node: Indices  # of the network
    flow_m3s: Array
    waves: Waves

    def split(self, seed: int = 0) -> list[Indices]:
        """The bursts for training, validation and testing."""
        order = np.random.default_rng(seed).permutation(len(self.node))
        return np.split(order, np.rint(len(order) * np.cumsum([TRAINING, VALIDATION])).astype(int))


def sized_burst(grid: Grid, node: int, flow_m3s: float, start_s: float = 0.0, duration_s: float = 0.0) -> Burst:
    """A crack at this node of the grid that gives this flow at the steady pressure."""
    pressure_m = grid.nodes.pressure_m[node]
    fixed, widening = (1 - WIDENING_SHARE) / pressure_m**0.5, WIDENING_SHARE / pressure_m**1.5
    return Burst(node, flow_m3s * fixed, start_s, duration_s, flow_m3s * widening)


def burst_library(grid: Grid, loggers: Indices, duration_s: float = AFTER_S) -> Library:
    """Each burst opens at once, at time 0."""
    junctions, inflow_m3s = grid.steady.network.junctions, np.maximum(grid.steady.outflow_m3s, 0).sum()
    if inflow_m3s <= 0:
        raise BurstwatchError("The library's bursts are shares of the demand, and the model has none: give it some.")
    node, flow_m3s = np.repeat(junctions, len(INFLOW_SHARES)), np.tile(inflow_m3s * INFLOW_SHARES, len(junctions))
    bursts = [sized_burst(grid, *burst) for burst in zip(grid.node_of[node], flow_m3s, strict=True)]
    with progress("Simulating bursts", len(bursts)) as advance:
        return Library(node, flow_m3s, hammer(grid, bursts, loggers, duration_s, advance=advance))
