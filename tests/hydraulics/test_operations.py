import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from burstwatch.hydraulics.inp import parse_network
from burstwatch.hydraulics.leaks import Background, Leaks
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import PressureDriven
from burstwatch.hydraulics.operations import operate
from burstwatch.hydraulics.simulation import simulate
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


def run(solver, steps, step_s=3600):
    states, solutions = zip(*simulate(solver, steps, step_s), strict=True)
    return State.stacked(states), solutions


@pytest.mark.parametrize("river", ["river 12", "river 12 day"])
def test_simulating_the_files_own_demands_repeats_epanet(river):
    extra = "[OPTIONS]\nPattern day\nDemand Multiplier 1.1\n[DEMANDS]\nmill 1\nmill 2"
    network = parse_network(TOWN.replace("river 12", river) + extra)
    _, solutions = run(Solver(network), map(Loads, day_loads(network, 72).demand_m3s))
    assert np.array([s.head_m for s in solutions]) == pytest.approx(epanet(network, 72).head_m, abs=1e-3)


def test_a_burst_keeps_the_pump_running_longer():
    network = town()
    demands, burst = day_loads(network, 96).demand_m3s, Leaks(network.nodes(["west"]), np.array([1e-3]))
    sound, _ = run(Solver(network), map(Loads, demands))
    burst, _ = run(Solver(network), (Loads(d, burst if hour >= 24 else None) for hour, d in enumerate(demands)))
    assert np.array_equal(burst.source_head_m[:25], sound.source_head_m[:25])
    hours_on = [np.sum(state.mode[24:, network.links(["lift"])] == Mode.OPEN) for state in (sound, burst)]
    assert hours_on[1] > 1.2 * hours_on[0]


def test_a_tank_loses_just_what_the_town_takes():
    network = town("[STATUS]\nrising CLOSED\n[EMITTERS]\nmill 0.2")
    network = replace(network, pressure_driven=PressureDriven(0, 45))
    leaks = Leaks(network.nodes(["west", "west"]), np.array([1e-4, 2e-4]))
    loads = Loads(network.demand_m3s(0), leaks, network.length_m * 1e-6, Background(network.length_m * 0 + 1e-8, 1.1))
    loads.pipe_demand_m3s[0] = loads.background.coefficient[0] = 0
    state, solutions = run(Solver(network, along_pipes=True), [loads] * 12, 600)
    parts = ("demand_m3s", "emitter_m3s", "leak_m3s", "pipe_demand_m3s", "background_m3s")
    taken_m3 = [600 * sum(getattr(solution, part).sum() for part in parts) for solution in solutions]
    held_m3 = network.tanks[0].volume_m3(state.source_head_m[:, 1] - 55)
    assert -np.diff(held_m3) == pytest.approx(taken_m3[:-1], rel=1e-4)


def test_a_burst_trips_a_pressure_switch_in_its_own_step():
    network = town("[STATUS]\nring2 CLOSED\n[CONTROLS]\nLINK ring2 OPEN IF NODE south BELOW 25")
    demand, burst = network.demand_m3s(0), Leaks(network.nodes(["south"]), np.array([5e-3]))
    state, _ = run(Solver(network), [Loads(demand), Loads(demand, burst)])
    assert state.mode[:, network.links(["ring2"])[0]].tolist() == [Mode.SHUT, Mode.OPEN]
