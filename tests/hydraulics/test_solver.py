from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from burstwatch.hydraulics.inp import parse_network
from burstwatch.hydraulics.leaks import Background, Leaks, cracks
from burstwatch.hydraulics.library import burst_library
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.operations import operate
from burstwatch.hydraulics.positions import ACTIVE, CLOSED, OPEN
from burstwatch.hydraulics.solution import Sensors
from burstwatch.hydraulics.solver import Solver
from tests.hydraulics.models import TOWN, day_loads, epanet, imbalance_m3s, random_network, town, with_emitter

seeds = st.integers(0, 10**6)
VARIANTS = {
    "as it is": {},
    "US units": {"LPS": "GPM", " 150 1": " 3 1", " 100 1": " 2 1", "  80 100": " 2 100", "PRV 30": "PRV 12"},
    "heavy fluid in kPa": {"Units LPS": "Units LPS\nPressure KPA\nSpecific Gravity 1.1", "PRV 30": "PRV 300"},
    "three-point curve": {"duty 30 55": "duty 0 70\nduty 25 58\nduty 50 20"},
    "hollow curve": {"duty 30 55": "duty 0 90\nduty 25 55\nduty 80 20"},
    "table at a speed": {"duty 30 55": "duty 5 70\nduty 20 62\nduty 35 45\nduty 50 10", "D duty": "D duty SPEED 0.95"},
    "speed pattern": {"HEAD duty": "HEAD duty PATTERN rpm", "[CONTROLS]": "rpm 1 0.7 0 1.1\n[CONTROLS]"},
    "constant power": {"HEAD duty": "POWER 15 SPEED 0.9"},
    "tank fills": {"ABOVE 5": "ABOVE 9"},
    "tank overflows": {"ABOVE 5": "ABOVE 9", "6 12 0": "6 12 0 * YES"},
    "tank empties": {"duty 30 55": "duty 24 40", "55 3 0.5 6 12": "55 1 0.5 6 6"},
    "closed-off part": {"700  80 100": "700 80 100 0 CLOSED", "mill     2 3": "mill 2 0"},
    "categories": {"[TIMES]": "[DEMANDS]\nmill 1 day\nmill 2\nwest -1\n[TIMES]\nPattern Start 3:00"},
    "default pattern": {"Units LPS": "Units LPS\nPattern day\nDemand Multiplier 1.2"},
    "river pattern": {"river 12": "river 12 day"},
    "pressure driven": {"Units LPS": "Units LPS\nDemand Model PDA\nMinimum Pressure 20\nRequired Pressure 45"},
    "emitters": {"Units LPS": "Units LPS\nEmitter Exponent 0.9\nSpecific Gravity 0.9\n[EMITTERS]\nwest 0.1"},
    "fixed-open valve": {"PRV 30": "PRV 30 8\n[STATUS]\nreducer OPEN"},
    "valve controls": {"[TIMES]": "LINK reducer 20 AT TIME 3\nLINK reducer OPEN AT TIME 9\n[TIMES]"},
    "rule": {
        "[TIMES]": "[RULES]\nRULE 1\nIF SYSTEM CLOCKTIME > 9 AM\nTHEN PIPE ring2 STATUS IS CLOSED\n"
        "AND VALVE reducer SETTING IS 25\n[TIMES]"
    },
}


def edited_town(changes):
    text = TOWN
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    return parse_network(text)


@pytest.mark.parametrize("changes", VARIANTS.values(), ids=VARIANTS)
@pytest.mark.parametrize("burst", [0, 4e-4])
def test_a_day_agrees_with_epanet(changes, burst):
    network = edited_town(changes)
    node, exponent = network.nodes(["valley"]), network.emitter_exponent
    coefficient = burst * network.units.flow_m3s * 1000 * 30 ** (0.5 - exponent)
    run = epanet(with_emitter(network, node, coefficient), hours=24)
    loads = replace(day_loads(network), leaks=Leaks(node, np.array([coefficient]), exponent))
    solution = Solver(network).solve(run.state, loads)
    assert solution.head_m == pytest.approx(run.head_m, abs=1e-3)
    assert solution.flow_m3s == pytest.approx(run.flow_m3s, abs=2e-6)


@pytest.mark.parametrize(("variant", "level_m"), [("tank fills", 6), ("tank empties", 0.5)])
def test_a_tank_at_its_limit_passes_no_water(variant, level_m):
    network = edited_town(VARIANTS[variant])
    state = operate(network)
    flow_m3s = Solver(network).solve(state, day_loads(network)).flow_m3s[:, network.links(["riser"])[0]]
    at_limit = np.isclose(state.source_head_m[:, 1], 55 + level_m, rtol=0, atol=1e-3)
    assert (np.abs(flow_m3s[at_limit]) < 1e-7).any()


@given(seeds, st.booleans())
def test_random_networks_with_every_valve_agree_with_epanet(seed, pressure_driven):
    network = random_network(seed, devices=True, pressure_driven=pressure_driven)
    run = epanet(network)
    assume(run.balanced and run.head_m[0, 1] > network.elevation_m[1])  # or EPANET's emitter draws water in
    assert Solver(network).solve(run.state, day_loads(network, 1)).head_m == pytest.approx(run.head_m, abs=2e-3)


@given(seeds, st.booleans(), st.booleans())
def test_mass_balances_under_every_kind_of_withdrawal(seed, devices, pressure_driven):
    network, rng = random_network(seed, devices=devices, pressure_driven=pressure_driven), np.random.default_rng(seed)
    leaks = cracks(rng.choice(network.junctions, 3), rng.uniform(0, 2e-3, 3), rng.uniform(0, 1e-5, 3), 0.65)
    along_m3s = rng.uniform(0, 1e-3, len(network.link_names))
    loads = Loads(network.demand_m3s(0), leaks, along_m3s, Background(np.array([1e-8]), 1.2))
    solution = Solver(network, along_pipes=True).solve(operate(network, 1)[0], loads)
    assert imbalance_m3s(network, solution, leaks) == pytest.approx(0, abs=1e-8)
    pressure_m = (solution.head_m - network.elevation_m)[leaks.node]
    assert solution.leak_m3s == pytest.approx(leaks.flow_m3s(pressure_m), abs=1e-7)


@given(seeds)
def test_energy_balances_by_the_textbook_formula(seed):
    network = random_network(seed)
    assume(network.headloss == "H-W")
    solution = Solver(network).solve(operate(network, 1)[0], Loads(network.demand_m3s(0)))
    q, d = solution.flow_m3s, network.diameter_m
    friction_m = 10.667 * network.length_m * np.abs(q / network.roughness) ** 1.852 / d**4.871
    fittings_m = network.minor_loss * (4 * q / (np.pi * d**2)) ** 2 / (2 * 9.81)
    drop_m = solution.head_m[network.start_node] - solution.head_m[network.end_node]
    assert drop_m == pytest.approx(np.sign(q) * (friction_m + fittings_m), rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("reynolds", [500, 1999, 2500, 3500, 4001, 1e5])
def test_darcy_weisbach_in_every_regime(reynolds):
    lps = reynolds * 1.022e-6 * np.pi * 0.01 / 4 * 1000
    network = parse_network(
        f"[JUNCTIONS]\nj 0 {lps}\n[RESERVOIRS]\nr 0\n[PIPES]\np r j 50 10 0.05\n[OPTIONS]\nUnits LPS\nHeadloss D-W"
    )
    run = epanet(network)
    assert Solver(network).solve(run.state, day_loads(network, 1)).head_m == pytest.approx(run.head_m, rel=1e-5)


@pytest.mark.parametrize(
    ("valve", "node", "before", "after"),
    [
        ("PRV 40", "a", ACTIVE, CLOSED),
        ("PRV 40", "b", ACTIVE, OPEN),
        ("PRV 3", "b", CLOSED, ACTIVE),
        ("PSV 42", "b", OPEN, ACTIVE),
        ("FCV 15", "b", OPEN, ACTIVE),
        ("FCV 5", "a", ACTIVE, OPEN),
    ],
)
def test_a_burst_moves_a_valve(valve, node, before, after):
    network = parse_network(
        "[JUNCTIONS]\na 0\nb 0 5\n[RESERVOIRS]\nhigh 60\nlow 35\n[PIPES]\nfeed high a 1000 150 100\n"
        f"spare low b 2000 100 100\n[VALVES]\nv a b 150 {valve}\n[OPTIONS]\nUnits LPS"
    )
    solver, state, loads = Solver(network), operate(network, 1), day_loads(network, 1)
    base = solver.solve(state, loads)
    burst = solver.solve(state, replace(loads, leaks=Leaks(network.nodes([node]), np.array([0.02]))), start=base)
    assert (base.guess.position[0, -1], burst.guess.position[0, -1]) == (before, after)
    assert burst.head_m == pytest.approx(epanet(with_emitter(network, network.nodes([node]), 0.02)).head_m, abs=1e-3)


def test_a_leak_above_the_water_draws_none_in():
    network = parse_network(TOWN.replace("mill     2 3", "mill 50 0"))
    leaks = cracks(network.nodes(["mill"]), 1e-3, 1e-5, 0.6)
    solution = Solver(network).solve(operate(network, 1)[0], Loads(network.demand_m3s(0), leaks))
    assert solution.leak_m3s == 0
    assert solution.flow_m3s[network.links(["race"])] == pytest.approx(0, abs=1e-12)


def test_an_idle_part_with_no_source_spoils_nothing():
    network, whole = town("[JUNCTIONS]\nx 0\ny 0\n[PIPES]\nstray x y 9 90 90"), town()
    state = operate(whole, 1)
    state = replace(state, mode=np.insert(state.mode, 8, 1, axis=1), setting=np.insert(state.setting, 8, 0, axis=1))
    head_m = Solver(network).solve(state, day_loads(network, 1)).head_m[:, network.nodes(whole.node_names)]
    assert head_m == pytest.approx(epanet(whole).head_m, abs=1e-4)


def test_a_leak_of_exponent_0_is_a_demand():
    network = town()
    solver, state, demand = Solver(network), operate(network, 1), network.demand_m3s(0)
    leaking = solver.solve(state, Loads(demand, Leaks(np.array([3]), np.array([0.004]), 0)))
    drawing = solver.solve(state, Loads(demand + 0.004 * (np.arange(len(demand)) == 3)))
    assert leaking.head_m == pytest.approx(drawing.head_m, abs=1e-6)


def test_measured_levels_flows_and_resistances():
    network = town()
    tower, metered = network.nodes(["tower"]), network.links(["lift", "ring3"])
    state = operate(network, 1)[0].with_levels(network, tower, [[1.0], [4.0]]).with_flows(metered, [0.02, -0.001])
    solution = Solver(network).solve(state, Loads(network.demand_m3s(0)))
    assert solution.head_m[:, tower[0]] == pytest.approx([56, 59])
    assert solution.flow_m3s[:, metered] == pytest.approx(np.array([[0.02, -0.001]] * 2), abs=1e-6)

    factor = np.where(network.link_kinds == "pipe", 1.7, 1)
    longer = replace(network, length_m=network.length_m * factor, minor_loss=network.minor_loss * factor)
    solution = Solver(network).solve(replace(operate(network, 1), resistance=factor), day_loads(network, 1))
    assert solution.head_m == pytest.approx(epanet(longer).head_m, abs=1e-4)


def noisy_days(network, scenarios):
    demand = day_loads(network).demand_m3s
    return demand * np.random.default_rng(1).uniform(0, 2, (scenarios, *demand.shape))


def test_a_failure_is_reported_and_spoils_no_other():
    network = town()
    solver, state, demand = Solver(network), operate(network), noisy_days(network, 11)
    sound = solver.solve(state, Loads(demand))
    demand[4, 7, 2] = np.nan
    spoilt = solver.solve(state, Loads(demand))
    assert np.argwhere(~spoilt.converged).tolist() == [[4, 7]]
    assert np.isnan(spoilt.head_m[4, 7]).all()
    assert np.array_equal(np.delete(spoilt.head_m, 4, axis=0), np.delete(sound.head_m, 4, axis=0))
    assert spoilt.head_m[4, 8:] == pytest.approx(sound.head_m[4, 8:], abs=1e-5)
    assert solver.solve(state, Loads(noisy_days(network, 11)), start=spoilt).converged.all()


@pytest.mark.parametrize("seed", range(6))
def test_results_are_the_same_bits_on_any_threads_and_in_any_company(seed):
    network = random_network(seed, devices=True, pressure_driven=bool(seed % 2))
    state, demand = operate(network), noisy_days(network, 43)
    one = Solver(network, threads=1).solve(state, Loads(demand)).head_m
    solver = Solver(network, threads=3)
    assert np.array_equal(solver.solve(state, Loads(demand)).head_m, one)
    with ThreadPoolExecutor(4) as pool:
        alone = list(pool.map(lambda day: solver.solve(state, Loads(day[None])).head_m[0], demand))
    assert np.array_equal(alone, one)


def test_a_library_holds_each_burst_as_solved_alone():
    network = town()
    solver, state, loads = Solver(network), operate(network), day_loads(network)
    sensors, sizes = Sensors(network.nodes(["mill", "west"]), network.links(["riser"])), np.array([1e-5, 2e-4])
    library = burst_library(solver, state, loads, sensors, network.junctions, sizes, exponent=1.18)
    assert library.head_m.shape == (2, 8, 24, 2)
    for size, node in np.ndindex(2, 8):
        alone = solver.solve(state, replace(loads, leaks=Leaks(np.array([node]), sizes[[size]], 1.18)))
        assert library.head_m[size, node] == pytest.approx(alone.head_m[:, sensors.nodes], abs=3e-3)
        assert library.flow_m3s[size, node] == pytest.approx(alone.flow_m3s[:, sensors.links], abs=1e-5)
        assert library.leak_m3s[size, node] == pytest.approx(alone.leak_m3s, abs=1e-5)


@pytest.mark.parametrize(
    ("loads", "nodes", "message"),
    [
        (Loads(np.zeros(3)), [0], "must have 10 values"),
        (Loads(np.zeros((2, 2, 2, 10))), [0], "at most two axes"),
        (Loads(np.zeros(10), Leaks(np.array([10]), np.ones(1))), [0], "leak's node"),
        (Loads(np.zeros(10), Leaks(np.array([1]), -np.ones(1))), [0], "cannot be negative"),
        (Loads(np.zeros(10), pipe_demand_m3s=np.zeros(10)), [0], "along_pipes"),
        (Loads(np.zeros(10)), [-1], "sensor's node"),
    ],
)
def test_arrays_that_do_not_fit_never_reach_the_kernel(loads, nodes, message):
    with pytest.raises(ValueError, match=message):
        Solver(town()).read(operate(town(), 1)[0], loads, Sensors(np.array(nodes)))
