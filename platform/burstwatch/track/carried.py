"""What calibration had found, carried over to a new version of the model or to other gauges."""

from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.connectivity import still_in_loops
from burstwatch.hydraulics.network import Network
from burstwatch.observed.layout import SensorLayout
from burstwatch.track.model import Calibration


@dataclass(frozen=True, eq=False)
class Carried:
    resistance: Array
    demand: Array
    shut: Indices

    @classmethod
    def of(cls, calibration: Calibration, old: Network, layout: SensorLayout) -> "Carried":
        """Only for the elements that are unchanged, since a change may be that very correction."""
        new = layout.network
        links, nodes = (_by_key(keys(old), keys(new)) for keys in (_link_keys, _node_keys))
        shut: list[int] = []
        for link in np.flatnonzero(np.isin(links, calibration.shut)).tolist():
            if still_in_loops(layout.loops, np.array(shut, np.int64))[link]:  # or else it would cut somebody off
                shut.append(link)
        resistance, demand = np.append(calibration.resistance, 0), np.append(calibration.demand, 0)
        return cls(resistance[links], demand[nodes], np.array(shut, np.int64))


def _by_key(old: list[object], new: list[object]) -> Indices:
    """Each new element's number in the old model, or -1."""
    number = {key: place for place, key in enumerate(old)}
    return np.array([number.get(key, -1) for key in new], np.int64)


def _link_keys(network: Network) -> list[object]:
    """Its length is no part of it, so a pipe that is split for a new branch keeps its correction."""
    sizes = np.nan_to_num([network.diameter_m, network.roughness]).round(9).tolist()
    return list(zip(network.link_names, network.link_kinds.tolist(), *sizes, strict=True))


def _node_keys(network: Network) -> list[object]:
    base_m3s = np.zeros(len(network.node_names))
    for demand in network.demands:
        base_m3s[demand.node] += demand.base_m3s
    return list(zip(network.node_names, base_m3s.round(12).tolist(), strict=True))
