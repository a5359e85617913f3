"""What operations decide and the solver takes as given: the sources' heads, and how each link is set."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.network import Network


class Mode(IntEnum):
    """How a link is set. Check valves, pumps' shut-off heads and full or empty tanks can still close an open one."""

    SHUT = 0
    OPEN = 1  # for a pump, running at the speed in `setting`
    REGULATING = 2  # a valve that works to its `setting`
    METERED = 3  # the link carries `setting` m3/s, whatever the heads


@dataclass(frozen=True, eq=False)
class State:
    """The last axis of each array is as noted. Any axes before it count snapshots, and broadcast."""

    source_head_m: Array  # `network.sources`
    mode: NDArray[np.int8]  # links
    setting: Array  # links, in the units of `Network.setting`
    resistance: Array = field(default_factory=lambda: np.ones(1))  # links: a factor on each pipe's or open valve's loss

    @classmethod
    def stacked(cls, states: Sequence["State"]) -> "State":
        """Several states as one, along a new first axis."""
        return cls(*(np.stack([getattr(state, part.name) for state in states]) for part in fields(cls)))

    def __getitem__(self, index: int | slice | Indices) -> "State":
        """Some of the snapshots, along the first axis."""
        arrays: tuple[NDArray, ...] = (self.source_head_m, self.mode, self.setting, self.resistance)
        shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
        return State(*(np.broadcast_to(array, (*shape, array.shape[-1]))[index] for array in arrays))

    def with_levels(self, network: Network, tank_nodes: Indices, level_m: ArrayLike) -> "State":
        """The same, with these tanks at measured levels."""
        if not np.isin(tank_nodes, network.sources).all():
            raise ValueError("only a tank or reservoir has a level")
        head_m = network.elevation_m[tank_nodes] + np.asarray(level_m, dtype=float)
        columns = np.searchsorted(network.sources, tank_nodes)
        return replace(self, source_head_m=_with_columns(self.source_head_m, columns, head_m))

    def with_flows(self, links: Indices, flow_m3s: ArrayLike) -> "State":
        """The same, with these links (pumps, as a rule) carrying measured flows."""
        mode = _with_columns(self.mode, links, np.array([Mode.METERED]))
        return replace(self, mode=mode, setting=_with_columns(self.setting, links, np.atleast_1d(flow_m3s)))


def _with_columns(array: NDArray, columns: Indices, values: NDArray) -> NDArray:
    shape = np.broadcast_shapes(array.shape[:-1], values.shape[:-1])
    changed = np.broadcast_to(array, (*shape, array.shape[-1])).copy()
    changed[..., columns] = values
    return changed
