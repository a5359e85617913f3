from itertools import pairwise

import numpy as np
import pytest

from burstwatch.hydraulics.inp import parse_network
from burstwatch.hydraulics.leaks import Background
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.operations import operate
from burstwatch.hydraulics.solver import Solver
from tests.hydraulics.models import epanet

ELEVATIONS = {"a": 10, "b": 22, "c": 14, "d": 30}
MAINS = [("a", "b", 900, 150, 6), ("a", "c", 700, 125, 4), ("b", "c", 800, 80, 5), ("b", "d", 600, 80, 3)]  # m, mm, L/s
PRESSURE_DRIVEN = "Demand Model PDA\nMinimum Pressure 5\nRequired Pressure 35"


def loop(options, pieces=0, seepage_lps_per_m=0.0):
    """A loop, in one pipe of which the flow reverses, and a dead end; whole, or with `pieces` demands on each pipe."""
    rows = ["[JUNCTIONS]", *(f"{name} {z}" for name, z in ELEVATIONS.items()), "[RESERVOIRS]", "r 55"]
    roughness = 0.2 if "D-W" in options else 110
    rows += ["[PIPES]", f"feed r a 100 200 {roughness}"]
    for start, end, length, bore, lps in MAINS:
        places = (np.arange(pieces) + 0.5) / max(pieces, 1)
        names = [f"{start}{end}{piece}" for piece in range(pieces)]
        for name, z in zip(names, np.interp(places, [0, 1], [ELEVATIONS[start], ELEVATIONS[end]]), strict=True):
            rows += ["[JUNCTIONS]", f"{name} {z} {lps / pieces}"]
            rows += ["[EMITTERS]", f"{name} {seepage_lps_per_m * length / pieces}"]
        for (left, right), share in zip(pairwise([start, *names, end]), np.diff([0, *places, 1]), strict=True):
            rows += ["[PIPES]", f"{left}-{right} {left} {right} {length * share} {bore} {roughness}"]
    return parse_network("\n".join([*rows, "[OPTIONS]", "Units LPS", "Emitter Exponent 1.2", options]))


@pytest.mark.parametrize("options", ["", "Headloss D-W", PRESSURE_DRIVEN, f"Headloss D-W\n{PRESSURE_DRIVEN}"])
@pytest.mark.parametrize("seepage_lps_per_m", [0, 3e-5])
def test_agrees_with_pipes_cut_into_100_demands(options, seepage_lps_per_m):
    network, cut = loop(options), loop(options, 100, seepage_lps_per_m)
    run = epanet(cut)
    is_main = np.array([0, 1, 1, 1, 1])
    request_m3s = np.array([0, *(main[-1] / 1000 for main in MAINS)])
    loads = Loads(np.zeros(5), None, request_m3s, Background(is_main * seepage_lps_per_m / 1000, 1.2))
    solution = Solver(network, along_pipes=True).solve(operate(network, 1)[0], loads)
    lost_m = 55 - run.head_m[0, cut.nodes(network.node_names)]
    assert 55 - solution.head_m == pytest.approx(lost_m, rel=0.005, abs=1e-9)
    inlets = cut.links(["feed", *(f"{start}-{start}{end}0" for start, end, *_ in MAINS)])
    assert solution.flow_m3s == pytest.approx(run.flow_m3s[0, inlets], abs=2e-5)
    assert (solution.pipe_demand_m3s.sum() < 0.99 * request_m3s.sum()) == ("PDA" in options)


def test_a_dead_end_loses_a_third_of_what_its_whole_flow_would():
    """Eq. 10 of Menapace et al. (2020), for a loss that goes with the square of the flow."""
    network = parse_network("[JUNCTIONS]\nj 0\n[RESERVOIRS]\nr 0\n[PIPES]\np r j 900 6 0.012\n[OPTIONS]\nHeadloss C-M")
    solver, state = Solver(network, along_pipes=True), operate(network, 1)[0]
    at_the_end = solver.solve(state, Loads(np.array([0.02, 0])))
    spread = solver.solve(state, Loads(np.zeros(2), pipe_demand_m3s=np.array([0.02])))
    assert spread.head_m[0] == pytest.approx(at_the_end.head_m[0] / 3, rel=1e-6)
