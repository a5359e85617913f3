"""The water asked of a network, and what it gives."""

from dataclasses import dataclass

from burstwatch.arrays import Array
from burstwatch.hydraulics.leaks import Background, Leaks


@dataclass(frozen=True, eq=False)
class Loads:
    """The last axis of each array is as noted. Any axes before it count snapshots, and broadcast.

    Requests are met by the network's `pressure_driven` law, or in full if it has none.
    `pipe_demand_m3s` and `background` need a solver made with `along_pipes=True`.
    """

    demand_m3s: Array  # nodes; a negative demand is an inflow
    leaks: Leaks | None = None
    pipe_demand_m3s: Array | None = None  # links: each pipe's whole request, spread evenly along it
    background: Background | None = None
