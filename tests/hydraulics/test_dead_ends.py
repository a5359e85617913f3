"""Valves and pumps that have no ordinary position to settle in."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from burstwatch.hydraulics.check import check_network
from burstwatch.hydraulics.inp import parse_network, read_network
from burstwatch.hydraulics.leaks import Leaks
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.operations import operate
from burstwatch.hydraulics.positions import ACTIVE, CLOSED, FORCED_OPEN, OPEN
from burstwatch.hydraulics.solver import Solver
from tests.hydraulics.generated import epanet_23
from tests.hydraulics.models import day_loads, epanet, imbalance_m3s, with_emitter

FARM = """\
[JUNCTIONS]
inlet 0
outlet 0
lane 0
farm 0 4 day
[RESERVOIRS]
lake 50
[PIPES]
main lake inlet 2000 100 110
track outlet lane {track}
drive lane farm 200 100 110
[VALVES]
guard inlet outlet 100 PSV {setting}
[PATTERNS]
day 1 0.1 1 0.1
[OPTIONS]
Units LPS
"""
BOOSTER = """\
[JUNCTIONS]
suction 0 1
stub 0
town 0 3
[RESERVOIRS]
low 20
high 45
[PIPES]
inlet low suction 300 150 110
feed high town 800 100 110
gate stub town 20 150 110 0 CLOSED
[PUMPS]
booster suction stub POWER 4
[OPTIONS]
Units LPS
"""


@pytest.mark.parametrize("track", ["10 300 110", "300 100 110", "2000 150 110", "700 80 90"])
@pytest.mark.parametrize(("setting", "at_night"), [(45, OPEN), (55, FORCED_OPEN)])
def test_a_psv_that_alone_supplies_a_fixed_demand_stays_open(track, setting, at_night):
    network = parse_network(FARM.format(track=track, setting=setting))
    solution = Solver(network).solve(operate(network, 4), day_loads(network, 4))
    as_open = parse_network(FARM.format(track=track, setting=0) + "[STATUS]\nguard OPEN")
    assert solution.head_m == pytest.approx(epanet(as_open, 4).head_m, abs=1e-3)
    assert solution.guess.position[:, -1].tolist() == [FORCED_OPEN, at_night] * 2
    summary = check_network(network)
    assert summary["head_error_m"] < 1e-3
    assert "no other supply: guard." in summary["warnings"][-1]


@pytest.mark.parametrize("setting", [45, 60])
def test_a_dead_end_on_which_epanet_22_gives_up(setting):
    """Its matrix fails at the farm, which is no end of the valve."""
    text = (
        "[JUNCTIONS]\ncross 9.4 5.05\nfarm 6.8 2.36\nside 8.6\ninlet 10\noutlet 10\n[RESERVOIRS]\nlake 65\npond 62.2\n"
        "[PIPES]\nmain lake cross 300 100 110\nspare pond side 10 150 110\nlane cross inlet 300 300 110\n"
        "track outlet farm 2000 300 110\ntie cross side 10 100 110\n"
        f"[VALVES]\nguard inlet outlet 150 PSV {setting} 2\n[OPTIONS]\nUnits LPS\n"
    )
    network = parse_network(text)
    run, as_open = epanet(network, 3), epanet(parse_network(text + "[STATUS]\nguard OPEN"), 3)
    assert run.head_m == pytest.approx(as_open.head_m, abs=1e-3)
    assert run.state.setting[:, -1] == pytest.approx([setting] * 3)
    assert Solver(network).solve(run.state, day_loads(network, 3)).head_m == pytest.approx(run.head_m, abs=1e-3)


@pytest.mark.parametrize(("setting", "position"), [(45, ACTIVE), (55, CLOSED)])
def test_a_psv_holds_its_setting_against_demand_that_follows_pressure(setting, position):
    text = FARM.format(track="300 100 110", setting=setting) + "Demand Model PDA\nRequired Pressure 20"
    network = parse_network(text)
    assert Solver(network).solve(operate(network, 1), day_loads(network, 1)).guess.position[0, -1] == position


def test_flows_balance_after_a_psv_at_a_dead_end_opens():
    network = parse_network(FARM.format(track="300 100 110", setting=45))
    solver, state = Solver(network), operate(network, 1)[0]
    for share in np.linspace(0.6, 0.8, 101):  # the valve's setting is met at about 0.7
        solution = solver.solve(state, Loads(share * network.demand_m3s(0)))
        assert imbalance_m3s(network, solution) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("ends", ["suction stub", "stub suction"])
def test_a_shut_in_pump_of_constant_power_stops_and_is_named(tmp_path, ends):
    (path := tmp_path / "booster.inp").write_text(BOOSTER.replace("suction stub POWER", f"{ends} POWER"))
    network = parse_network(path.read_text())
    head_m = Solver(network).solve(operate(network, 1), day_loads(network, 1)).head_m
    assert head_m == pytest.approx(epanet_23(path, network.node_names).head, abs=0.01)
    summary = check_network(network)
    assert summary["head_error_m"] < 1e-3
    assert [warning.split(": ")[1] for warning in summary["warnings"][-2:]] == ["booster.", "stub."]


def test_a_burst_starts_a_shut_in_pump():
    network = parse_network(BOOSTER)
    solver, state, loads, stub = Solver(network), operate(network, 1), day_loads(network, 1), network.nodes(["stub"])
    burst = solver.solve(state, replace(loads, leaks=Leaks(stub, np.array([1e-3]))), start=solver.solve(state, loads))
    assert burst.head_m == pytest.approx(epanet(with_emitter(network, stub, 1e-3)).head_m, abs=1e-3)


def test_a_pump_that_stalls_behind_a_prv_in_epanet_is_stalled_in_the_kernel():
    ky10 = Path(find_spec("wntr").origin).parent / "library" / "networks" / "ky10.inp"
    summary = check_network(read_network(ky10))
    assert summary["head_error_m"] < 0.01
    assert "deliver no water at time 0: ~@Pump-11." in " ".join(summary["warnings"])


def test_valves_that_undo_each_other_settle():
    rows = ["[JUNCTIONS]", "j0 4", "j1 2.6 3.39", "j2 2.5 1.12", "j3 17.4 3.83", "[RESERVOIRS]", "r0 65.3", "r1 70.8"]
    rows += ["[PIPES]", "p0 r0 j0 300 100 110", "p1 r1 j3 10 100 110", "[CURVES]", "duty 8 20"]
    devices = [
        ("j0", "2000 300", "PUMPS", "HEAD duty", "2000 150", "j1"),
        ("j0", "2000 300", "VALVES", "150 PSV 50.05 2", "300 150", "j2"),
        ("j2", "10 300", "VALVES", "150 PSV 26.32 2", "10 300", "j3"),
        ("j2", "10 100", "VALVES", "150 PRV 33.58", "10 150", "j1"),
        ("j2", "2000 100", "PUMPS", "HEAD duty", "10 100", "j0"),
    ]
    for n, (start, before, section, body, after, end) in enumerate(devices):
        rows += ["[JUNCTIONS]", f"in{n} 10", f"out{n} 10", f"[{section}]", f"d{n} in{n} out{n} {body}", "[PIPES]"]
        rows += [f"to{n} {start} in{n} {before} 110", f"from{n} out{n} {end} {after} 110"]
    assert check_network(parse_network("\n".join([*rows, "[OPTIONS]", "Units LPS"])))["head_error_m"] < 1e-3
