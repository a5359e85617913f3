"""What the solver gives. Leading axes are those of its inputs; a snapshot that did not converge is all NaN."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from burstwatch.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Sensors:
    """The nodes whose heads, and the links whose flows, are wanted."""

    nodes: Indices
    links: Indices = field(default_factory=lambda: np.empty(0, dtype=np.int64))


@dataclass(frozen=True, eq=False)
class Readings:
    head_m: Array
    flow_m3s: Array  # from start to end; where water is withdrawn along a pipe, at its start
    leak_m3s: Array  # of each leak
    iterations: Indices  # 0 where Newton's method failed

    @property
    def converged(self) -> Mask:
        return self.iterations > 0


class Guess(NamedTuple):
    """Where Newton's method starts, for the nodes and links of the solver's own (perhaps cut) network."""

    head_m: Array
    flow_m3s: Array
    position: Array


@dataclass(frozen=True, eq=False)
class Solution(Readings):
    """Every node's head and every link's flow, and all the water that leaves the network."""

    demand_m3s: Array  # nodes: the part of the request that is met
    emitter_m3s: Array  # nodes: by the file's own emitters
    pipe_demand_m3s: Array  # links
    background_m3s: Array  # links
    guess: Guess  # this solution, as the start for others
