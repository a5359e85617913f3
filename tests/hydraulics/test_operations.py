import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from burstwatch.hydraulics.inp import parse_network
from burstwatch.hydraulics.loads import at_pipe_ends
from burstwatch.hydraulics.network import PressureDriven
from burstwatch.hydraulics.operations import open_operations, operate
from burstwatch.hydraulics.solver import Solver
from burstwatch.hydraulics.state import Mode, State
from tests.hydraulics.models import TOWN, day_loads, epanet, town


def test_parallel_runs_agree_and_leave_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    networks = [parse_network(TOWN.replace("tower 55 3", f"tower 55 {level}")) for level in np.linspace(1, 4, 12)]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(lambda network: operate(network, 200).source_head_m, networks))
    assert np.array_equal(together, [operate(network, 200).source_head_m for network in networks])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("step_s", [300, 2700, 5400])
def test_a_tank_drains_at_the_rate_of_demand_whatever_the_step(step_s):
    network = parse_network(
        "[JUNCTIONS]\nj 0 10\n[TANKS]\nt 50 5 0 6 20 0\n[PIPES]\np t j 100 200 100\n[OPTIONS]\nUnits LPS"
    )
    level_m = operate(network, 7, step_s).source_head_m[:, 0] - 50
    assert level_m == pytest.approx(5 - 0.01 * step_s * np.arange(7) / (100 * np.pi), abs=1e-4)


def test_a_changed_network_runs_like_a_changed_file():
    network = parse_network(TOWN.replace("450 100 130", "450 100 130 0 CV"))
    is_link = {name: np.array(network.link_names) == name for name in network.link_names}
    changed = replace(
        network,
        roughness=np.where(is_link["ring1"], 70, network.roughness),
        diameter_m=np.where(is_link["rising"], 0.15, network.diameter_m),
        minor_loss=0 * network.minor_loss,
        closed=is_link["ring3"],
        pressure_driven=PressureDriven(10, 50),
    )
    text = TOWN.replace("150 110", "150 70").replace("200 120 2", "150 120").replace("100 130", "100 130 0 CLOSED")
    edited = epanet(parse_network(text + "[OPTIONS]\nDemand Model PDA\nMinimum Pressure 10\nRequired Pressure 50"), 24)
    solution = Solver(changed).solve(operate(changed), day_loads(changed))
    assert solution.head_m == pytest.approx(edited.head_m, abs=1e-3)


@pytest.mark.parametrize("river", ["river 12", "river 12 day"])
def test_drawing_the_files_own_demands_repeats_epanet(river):
    extra = "[OPTIONS]\nPattern day\nDemand Multiplier 1.1\n[DEMANDS]\nmill 1\nmill 2"
    network = parse_network(TOWN.replace("river 12", river) + extra)
    loads, states = day_loads(network, 72), []
    with open_operations(network) as operations:
        for demand_m3s in loads.demand_m3s:
            operations.draw(demand_m3s)
            states.append(operations.state())
            operations.advance()
    solution = Solver(network).solve(State.stacked(states), loads)
    assert solution.head_m == pytest.approx(epanet(network, 72).head_m, abs=1e-3)


def test_a_tank_loses_just_what_is_drawn_along_the_pipes():
    network = town("[STATUS]\nrising CLOSED")
    along_m3s = np.append(0, network.length_m[1:] * 1e-6)
    with open_operations(network, 600) as operations:
        operations.draw(at_pipe_ends(network, along_m3s))
        before = operations.state()
        operations.advance()
        levels_m = State.stacked([before, operations.state()]).source_head_m[:, 1] - 55
    assert -np.diff(network.tanks[0].volume_m3(levels_m)) == pytest.approx(600 * along_m3s.sum(), rel=1e-4)


def test_a_new_draw_trips_a_pressure_switch_in_its_own_step():
    network = town("[STATUS]\nring2 CLOSED\n[CONTROLS]\nLINK ring2 OPEN IF NODE south BELOW 25")
    at_south, modes = np.array(network.node_names) == "south", []
    with open_operations(network) as operations:
        for burst_m3s in (0, 0.03):
            operations.draw(network.demand_m3s(0) + burst_m3s * at_south)
            modes.append(operations.state().mode[network.links(["ring2"])[0]])
    assert modes == [Mode.SHUT, Mode.OPEN]
