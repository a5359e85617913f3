"""Small networks for the tests, and EPANET's answers for them."""

from dataclasses import dataclass, replace

import numpy as np

from burstwatch.hydraulics.inp import parse_network
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.operations import TIGHTEST_ACCURACY, open_operations
from burstwatch.hydraulics.state import State

# A pump lifts water to a looped town with a tank, and a PRV feeds the valley below it.
TOWN = """\
[TITLE]
Test town
[JUNCTIONS]
works   10 0
north   20 4 day
east    22 3 day
south   18 5 day
west    21 2 day
gate    15 0
valley   5 2 day
mill     2 3
[RESERVOIRS]
river 12
[TANKS]
tower 55 3 0.5 6 12 0
[PIPES]
rising  works  north 600 200 120 2
ring1   north  east  400 150 110
ring2   east   south 500 100 100
ring3   south  west  450 100 130
ring4   west   north 350 150 120
riser   east   tower 200 150 120
lane    south  gate  300 100 110
race    valley mill  700  80 100
[PUMPS]
lift river works HEAD duty
[VALVES]
reducer gate valley 100 PRV 30
[CURVES]
duty 30 55
[PATTERNS]
day 0.4 0.3 0.3 0.5 1.2 1.7 1.3 1.1 1.2 1.6 1.4 0.8
[CONTROLS]
LINK lift CLOSED IF NODE tower ABOVE 5
LINK lift OPEN IF NODE tower BELOW 2.5
[TIMES]
Pattern Timestep 2:00
[OPTIONS]
Units LPS
[COORDINATES]
works 0 0
north 100 500
east 400 400
south 400 0
west 100 100
gate 600 -100
valley 620 -120
mill 900 -500
river -50 0
tower 500 600
[VERTICES]
rising 20 200
rising 60 400
"""
ROUGHNESS = {"H-W": (80, 140), "D-W": (0.01, 2), "C-M": (0.009, 0.016)}


def town(extra=""):
    return parse_network(TOWN + extra)


def day_loads(network, hours=24):
    return Loads(network.demand_m3s(np.arange(hours) * 3600))


def random_network(seed, *, devices=False, pressure_driven=False):
    """A random tree with extra pipes that make loops, two reservoirs, emitters and, if asked, valves and a pump."""
    rng = np.random.default_rng(seed)
    count, formula = int(rng.integers(4, 30)), str(rng.choice(list(ROUGHNESS)))
    rows = ["[JUNCTIONS]", *(f"j{n} {rng.uniform(0, 30)} {rng.choice([0, rng.uniform(0, 3)])}" for n in range(count))]
    rows += ["[RESERVOIRS]", f"r0 {rng.uniform(60, 80)}", f"r1 {rng.uniform(50, 80)}"]
    tree = [("r0", "j0"), ("r1", f"j{count - 1}"), *((f"j{rng.integers(n)}", f"j{n}") for n in range(1, count))]
    loops = [tuple(f"j{n}" for n in rng.choice(count, 2, replace=False)) for _ in range(rng.integers(count // 2))]
    for number, (start, end) in enumerate(tree + loops):
        size = f"{rng.uniform(20, 800)} {rng.choice([80, 100, 150, 300])} {rng.uniform(*ROUGHNESS[formula])}"
        status = rng.choice(["OPEN", "CLOSED", "CV"]) if devices and number >= len(tree) else "OPEN"
        rows += ["[PIPES]", f"p{number} {start} {end} {size} {rng.choice([0, 5])} {status}"]
    for number in range(rng.integers(1, 5) if devices else 0):
        start, end = rng.choice(count, 2, replace=False)
        rows += ["[JUNCTIONS]", f"in{number} 10", f"out{number} 10 {rng.uniform(0, 4)}", "[PIPES]"]
        size = f"100 100 {np.mean(ROUGHNESS[formula])}"
        rows += [f"to{number} j{start} in{number} {size}", f"from{number} out{number} j{end} {size}"]
        settings = {"PRV": rng.uniform(30, 70), "PSV": rng.uniform(30, 70), "FCV": rng.uniform(0, 5), "GPV": "loss"}
        settings |= {"TCV": rng.uniform(0, 100), "PBV": rng.uniform(0, 5), "pump": "duty"}
        kind = str(rng.choice(list(settings)))
        body = "HEAD duty" if kind == "pump" else f"100 {kind} {settings[kind]}"
        rows += ["[PUMPS]" if kind == "pump" else "[VALVES]", f"d{number} in{number} out{number} {body}"]
    rows += ["[CURVES]", "duty 5 10", "loss 0 0", "loss 5 2", "loss 20 15", "[EMITTERS]", f"j1 {rng.uniform(0, 0.3)}"]
    rows += ["[OPTIONS]", "Units LPS", f"Headloss {formula}", f"Emitter Exponent {rng.choice([0.5, 0.8, 1.18])}"]
    if pressure_driven:
        rows += ["Demand Model PDA", "Minimum Pressure 35", "Required Pressure 55"]
        rows += [f"Pressure Exponent {rng.choice([0.5, 0.7, 1])}"]
    return parse_network("\n".join(rows))


def with_emitter(network, node, coefficient):
    emitter = network.emitter.copy()
    emitter[node] += coefficient
    return replace(network, emitter=emitter)


@dataclass
class Run:
    state: State
    head_m: np.ndarray
    flow_m3s: np.ndarray
    balanced: bool


def epanet(network, hours=1):
    """EPANET's own hourly heads and flows, as tight as it will go, with the states that it ran under."""
    nodes, links, steps = np.arange(len(network.node_names)), np.arange(len(network.link_names)), []
    with open_operations(network, accuracy=TIGHTEST_ACCURACY) as operations:
        for hour in range(hours):
            if hour:
                operations.advance()
            steps.append(
                (operations.state(), operations.head_m(nodes), operations.flow_m3s(links), operations.balanced)
            )
    states, heads, flows, balanced = zip(*steps, strict=True)
    return Run(State.stacked(states), np.array(heads), np.array(flows), all(balanced))


def imbalance_m3s(network, solution, leaks=None):
    """Inflow less all outflow at each junction of one snapshot."""
    nodes = len(network.node_names)
    arriving = solution.flow_m3s - solution.pipe_demand_m3s - solution.background_m3s
    left = np.bincount(network.end_node, arriving, nodes) - np.bincount(network.start_node, solution.flow_m3s, nodes)
    left -= solution.demand_m3s + solution.emitter_m3s
    if leaks:
        left -= np.bincount(leaks.node, solution.leak_m3s, nodes)
    return left[network.junctions]
