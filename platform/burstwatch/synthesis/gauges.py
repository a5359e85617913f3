"""What faultless sensors would read."""

import numpy as np

from burstwatch.arrays import Array
from burstwatch.hydraulics.solution import Solution
from burstwatch.synthesis.operating import Snapshots
from burstwatch.synthesis.town import Town


class Gauges:
    """A reading is the mean over the step that its time begins, but a level is that of the instant."""

    def __init__(self, town: Town) -> None:
        self.town, network = town, town.network
        self.at_nodes = [name for name, sensor in town.sensors.items() if sensor.kind != "flow"]
        kinds = np.array([town.sensors[name].kind for name in self.at_nodes], dtype=str)
        self.nodes = network.nodes(str(town.sensors[name].element) for name in self.at_nodes)
        self.datum_m = np.where(kinds == "head", 0.0, network.elevation_m[self.nodes])
        self.is_level = kinds == "level"
        backwards = {
            meter
            for name, inside in town.extents.items()
            if not inside[network.end_node[town.meters[town.districts[name].inflow[0]]]]
            for meter in (*town.districts[name].inflow, *town.districts[name].outflow)
        }
        self.facing = np.array([-1.0 if name in backwards else 1.0 for name in town.meters])

    @property
    def names(self) -> list[str]:
        return [*self.town.meters, *self.town.metered_users, *self.at_nodes]

    def read(self, snapshots: Snapshots, solution: Solution) -> Array:
        """A row for each step, in L/s and metres."""
        mains_m3s = solution.flow_m3s[:, list(self.town.meters.values())] * self.facing
        users_m3s = solution.demand_m3s[:, list(self.town.metered_users.values())]
        height_m = solution.head_m[:, self.nodes] - self.datum_m
        height_m = np.where(self.is_level, height_m[snapshots.firsts], snapshots.mean(height_m))
        return np.hstack([1000 * snapshots.mean(mains_m3s), 1000 * snapshots.mean(users_m3s), height_m])
