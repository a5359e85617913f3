"""What faultless sensors would read."""

import numpy as np

from burstwatch.arrays import Array
from burstwatch.hydraulics.solution import Solution
from burstwatch.synthesis.town import Town


class Gauges:
    def __init__(self, town: Town) -> None:
        self.town, network = town, town.network
        self.at_nodes = [name for name, sensor in town.sensors.items() if sensor.kind != "flow"]
        kinds = np.array([town.sensors[name].kind for name in self.at_nodes], dtype=str)
        self.nodes = network.nodes(str(town.sensors[name].element) for name in self.at_nodes)
        self.datum_m = np.where(kinds == "head", 0.0, network.elevation_m[self.nodes])
        self.names = [*town.meters, *town.metered_users, *self.at_nodes]
        self.is_level = np.array([town.sensors[name].kind == "level" for name in self.names], dtype=bool)
        backwards = {
            meter
            for name, inside in town.extents.items()
            if not inside[network.end_node[town.meters[town.districts[name].inflow[0]]]]
            for meter in (*town.districts[name].inflow, *town.districts[name].outflow)
        }
        self.facing = np.array([-1.0 if name in backwards else 1.0 for name in town.meters])

    def read(self, solution: Solution) -> Array:
        """L/s and metres, with axes of (scenario, step, sensor)."""
        mains_m3s = solution.flow_m3s[..., list(self.town.meters.values())] * self.facing
        users_m3s = solution.demand_m3s[..., list(self.town.metered_users.values())]
        return np.dstack([1000 * mains_m3s, 1000 * users_m3s, solution.head_m[..., self.nodes] - self.datum_m])
