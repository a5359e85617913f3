from dataclasses import replace

import numpy as np
import pytest

from burstwatch.hydraulics.leaks import Leaks, cracks
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.operations import operate
from burstwatch.hydraulics.sensitivity import sensitivities
from burstwatch.hydraulics.solution import Sensors
from burstwatch.hydraulics.solver import Solver
from tests.hydraulics.models import day_loads, random_network, town


def assert_match_central_differences(solver, state, loads):
    network = solver.network
    nodes, links = np.arange(len(network.node_names)), np.arange(len(network.link_names))
    sensors = Sensors(nodes, links)

    def read(state, loads):
        readings = solver.read(state, loads, sensors, tolerance_m=1e-9)
        return np.hstack([readings.head_m, 1000 * readings.flow_m3s]).T

    found = sensitivities(solver, state, loads, sensors)
    to_lps = np.repeat([1, 1000], [len(nodes), len(links)])[:, None]
    # A fixed draw, since a demand may depend on pressure: one-sided, and so of three points.
    step, known = 1e-7, loads.leaks
    node = np.column_stack([nodes, np.full(len(nodes), known.node[0])])
    drawn = [
        Leaks(node, np.array([k * step, *known.coefficient]), np.array([0, 0.5]), np.array([0, *known.widening]))
        for k in range(3)
    ]
    at_0, at_1, at_2 = (read(state, replace(loads, leaks=leaks)) for leaks in drawn)
    assert found.leak * to_lps == pytest.approx((4 * at_1 - 3 * at_0 - at_2) / (2 * step), rel=2e-3, abs=0.2)
    more, less = (read(replace(state, resistance=np.exp(k * np.eye(len(links)))), loads) for k in (1e-4, -1e-4))
    assert found.resistance * to_lps == pytest.approx((more - less) / 2e-4, rel=2e-3, abs=1e-3)


@pytest.mark.parametrize("seed", range(24))
def test_random_networks_with_every_valve(seed):
    network = random_network(seed, devices=True, pressure_driven=seed % 3 == 0)
    loads = Loads(network.demand_m3s(0) + 2e-4, cracks(2, 1e-4, 1e-6, 0.6))
    assert_match_central_differences(Solver(network), operate(network, 1)[0], loads)


def test_a_town_with_demand_along_its_pipes_and_a_metered_pump():
    network = town()
    loads = Loads(network.demand_m3s(0), cracks(7, 1e-4, 1e-6, 0.6), pipe_demand_m3s=np.array([1e-3]))
    state = operate(network, 1)[0].with_flows(network.links(["lift"]), 0.02)
    assert_match_central_differences(Solver(network, along_pipes=True), state, loads)


def test_many_snapshots_of_which_one_fails():
    network = town()
    solver, state, loads, sensors = Solver(network), operate(network), day_loads(network), Sensors(np.array([3, 7]))
    loads.demand_m3s[5, 1] = np.nan
    day = sensitivities(solver, state, loads, sensors)
    assert np.flatnonzero(np.isnan(day.leak).any(axis=(1, 2))).tolist() == [5]
    assert day.leak[11] == pytest.approx(sensitivities(solver, state[11], Loads(loads.demand_m3s[11]), sensors).leak)
