"""Burst libraries and sensitivities: the kernel beside EPANET in process and WNTR's EpanetSimulator.

A scenario is one burst through 24 hours. In `extended_library`, as in both peers, its tanks and controls follow the
burst. `burst_library` does less: it holds them at their leak-free course. The kernel solves every junction at three
sizes, and its time includes all of its set-up, but not compiling. The peers solve a sample, on one thread, each at the
file's own accuracy. Ratios are of CPU time, so the kernel gains nothing in them from its threads.

EPANET in process is the package owa-epanet, which is built with optimisation and is about twice as fast as the library
in WNTR. It opens the file once and reads only the sensors.
"""

import os
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from epanet import toolkit as epanet  # before WNTR's EPANET is loaded, which has the same name to the linker

from benchmarks.harness import print_summary, print_table, real_data
from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.batch import new_outputs
from burstwatch.hydraulics.extended import extended_library
from burstwatch.hydraulics.full_runs import run_in_epanet
from burstwatch.hydraulics.inp import read_network
from burstwatch.hydraulics.leaks import Leaks
from burstwatch.hydraulics.library import LIBRARY_TOLERANCE_M, burst_library
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.operations import ACCURACY, EXTRA_TRIALS, TIGHTEST_ACCURACY, open_operations, operate
from burstwatch.hydraulics.sensitivity import sensitivities
from burstwatch.hydraulics.solution import Readings, Sensors
from burstwatch.hydraulics.solver import NONE, Solver
from burstwatch.hydraulics.state import State

HOURS = 24
SENSORS = 20
SIZES_M3S = np.array([0.002, 0.005, 0.02])  # at the junction's mean leak-free pressure
LEAST_PRESSURE_M = 10.0  # for sizing a burst
SAMPLES = {"Net3": 276, "ky4": 270, "Net6": 24, "DMAs": 3}  # of the scenarios, for EPANET
WNTR_SAMPLES = {"Net3": 30, "ky4": 15, "Net6": 3, "DMAs": 1}
ROUNDS = {"Net3": 5, "ky4": 5}  # of timing the kernel and EPANET in turn; the larger networks have one
EPANET22_JUNCTIONS = 8  # each at every size
DEFAULT_NETWORKS = ["Net3", "ky4", "Net6"]
FAR_M = 0.1  # heads this far apart mean that a pump or a tank has switched at another time
CHATTERING = {"DMAs"}  # its full tanks hold EPANET to steps of seconds, so they may overflow, in all three programs


@dataclass(frozen=True)
class Case:
    path: Path
    network: Network
    loads: Loads
    sensors: Sensors
    coefficients: Array  # (size, junction)
    sample: list[tuple[int, int]]  # (size, junction)

    def emitter(self, size: int, junction: int) -> float:
        """In the file's units."""
        units = self.network.units
        return self.coefficients[size, junction] / units.flow_m3s * units.pressure_m**0.5


def cpu_timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median of several runs."""
    return float(np.median([cpu_timed(work)[1] for _ in range(repeats)]))


def spread(count: int, among: int) -> Indices:
    return ((np.arange(count) + 0.5) * among / count).astype(np.int64)


def make_case(name: str) -> Case:
    path = real_data() / "networks" / f"{name}.inp"
    network = read_network(path)
    if name in CHATTERING:
        network = replace(network, tanks=tuple(replace(tank, can_overflow=True) for tank in network.tanks))
    loads, junctions = Loads(network.demand_m3s(np.arange(HOURS) * 3600)), len(network.junctions)
    pressure_m = Solver(network).solve(operate(network, HOURS), loads).head_m.mean(axis=0) - network.elevation_m
    coefficients = SIZES_M3S[:, None] / np.sqrt(np.maximum(pressure_m[:junctions], LEAST_PRESSURE_M))
    sample = [(k % len(SIZES_M3S), int(junction)) for k, junction in enumerate(spread(SAMPLES[name], junctions))]
    return Case(path, network, loads, Sensors(spread(SENSORS, junctions)), coefficients, sample)


def following_library(case: Case) -> Readings:
    return extended_library(case.network, case.sensors, case.network.junctions, case.coefficients, steps=HOURS)


def fixed_library(case: Case) -> Readings:
    network = case.network
    solver, state = Solver(network), operate(network, HOURS)
    return burst_library(solver, state, case.loads, case.sensors, network.junctions, case.coefficients)


@contextmanager
def open_epanet(case: Case, hours: int) -> Iterator[Any]:
    project = epanet.createproject()
    epanet.open(project, str(case.path), os.devnull, "")
    epanet.setstatusreport(project, epanet.NO_REPORT)
    epanet.setreport(project, "MESSAGES NO")
    epanet.settimeparam(project, epanet.DURATION, (hours - 1) * 3600)
    epanet.setoption(project, epanet.UNBALANCED, EXTRA_TRIALS)  # a file may ask it to stop, and so to do less work
    for tank in case.network.tanks:
        epanet.setnodevalue(project, tank.node + 1, epanet.CANOVERFLOW, float(tank.can_overflow))
    epanet.openH(project)
    yield project
    epanet.closeH(project)
    epanet.deleteproject(project)


def epanet_run(project: Any, case: Case, size: int, junction: int) -> list[list[float]]:
    """The sensors' hourly heads with one burst. Newton's method starts from the flows of the run before."""
    sensors, heads = (case.sensors.nodes + 1).tolist(), []
    epanet.setnodevalue(project, junction + 1, epanet.EMITTER, case.emitter(size, junction))
    epanet.initH(project, epanet.NOSAVE)
    while True:
        if epanet.runH(project) % 3600 == 0:
            heads.append([epanet.getnodevalue(project, node, epanet.HEAD) for node in sensors])
        if epanet.nextH(project) == 0:
            break
    epanet.setnodevalue(project, junction + 1, epanet.EMITTER, 0)
    return heads


def epanet_heads_m(project: Any, case: Case) -> Array:
    """(scenario of the sample, hour, sensor)"""
    return np.array([epanet_run(project, case, *burst) for burst in case.sample]) * case.network.units.length_m


def wntr_seconds(case: Case) -> float:
    """The model is read once, and water quality is off."""
    import wntr

    model = wntr.network.WaterNetworkModel(str(case.path))
    model.options.time.duration, model.options.time.report_timestep = (HOURS - 1) * 3600, 3600
    model.options.quality.parameter, model.options.report.status = "NONE", "NO"
    model.options.hydraulic.unbalanced, model.options.hydraulic.unbalanced_value = "CONTINUE", EXTRA_TRIALS
    for tank in case.network.tanks:
        model.get_node(case.network.node_names[tank.node]).overflow = tank.can_overflow
    sample = [case.sample[k] for k in spread(WNTR_SAMPLES[case.path.stem], len(case.sample))]

    def run(folder: str) -> None:
        for size, junction in sample:
            node = model.get_node(case.network.node_names[junction])
            node.emitter_coefficient = case.coefficients[size, junction]
            wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(Path(folder, "run")))
            node.emitter_coefficient = None

    with tempfile.TemporaryDirectory() as folder:
        return cpu_seconds(lambda: run(folder)) / len(sample)


def fixed_error_m(case: Case) -> float:
    """The largest gap at any node and hour to a tight EPANET run with a burst, under that run's tanks and pumps."""
    network, nodes, gaps = case.network, np.arange(len(case.network.node_names)), []
    solver = Solver(network)
    for size, junction in case.sample[-len(SIZES_M3S) :]:
        emitter = np.where(nodes == junction, case.coefficients[size, junction], 0.0)
        states, heads = [], []
        with open_operations(replace(network, emitter=emitter), accuracy=TIGHTEST_ACCURACY) as operations:
            for _ in range(HOURS):
                states.append(operations.state())
                heads.append(operations.head_m(nodes))
                operations.advance()
        burst = np.array([junction]), emitter[[junction]]
        library = burst_library(solver, State.stacked(states), case.loads, Sensors(nodes), *burst)
        gaps.append(np.abs(library.head_m[0, 0] - heads).max())
    return float(np.max(gaps))


def error_row(case: Case, compared: str, head_m: Array, epanet_m: Array) -> dict[str, Any]:
    error_m = np.abs(head_m - epanet_m)
    is_far = ~(error_m <= FAR_M).all(axis=2)
    shares = {"median_mm": 0.5, "99%_mm": 0.99, "99.9%_mm": 0.999, "largest_mm": 1.0}
    return (
        {"network": case.path.stem, "heads": compared, "scenarios": len(error_m)}
        | {name: 1000 * np.nanquantile(error_m, share) for name, share in shares.items()}
        | {"far_scenarios": int(is_far.any(axis=1).sum()), "far_hours": int(is_far.sum())}
    )


def epanet22_row(case: Case) -> dict[str, Any]:
    """The kernel keeps to EPANET 2.2, which switches some pumps at other times than the 2.3 that is timed."""
    network, junctions = case.network, spread(EPANET22_JUNCTIONS, len(case.network.junctions))
    coefficients = case.coefficients[:, junctions]
    head_m = extended_library(network, case.sensors, junctions, coefficients, steps=HOURS).head_m
    full = new_outputs((coefficients.size, HOURS), case.sensors.nodes, NONE, NONE, np.zeros(1, dtype=np.int64))
    run_in_epanet(network, np.tile(junctions, len(coefficients)), coefficients.ravel(), 0.5, 3600, full)
    return error_row(case, "kernel, against 2.2", head_m.reshape(full.head.shape), full.head)


def library_rows(case: Case) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The times, and the errors against EPANET at the file's accuracy."""
    scenarios, sample, rounds = case.coefficients.size, tuple(np.transpose(case.sample)), []
    extended_library(
        case.network, case.sensors, case.network.junctions[:1], case.coefficients[:1, 0], steps=1
    )  # compiles
    with open_epanet(case, HOURS) as project:
        for _ in range(ROUNDS.get(case.path.stem, 1)):
            library, kernel_s = cpu_timed(lambda: following_library(case))
            fixed, fixed_s = cpu_timed(lambda: fixed_library(case))
            epanet_m, epanet_s = cpu_timed(lambda: epanet_heads_m(project, case))
            rounds.append([kernel_s / scenarios, fixed_s / scenarios, epanet_s / len(case.sample)])
        epanet.setoption(project, epanet.ACCURACY, ACCURACY)
        tight_m = epanet_heads_m(project, case)
    (kernel_s, fixed_s, epanet_s), wntr_s = np.median(rounds, axis=0), wntr_seconds(case)
    times = {
        "network": case.path.stem,
        "scenarios": scenarios,
        "kernel_ms": kernel_s * 1000,
        "epanet_ms": epanet_s * 1000,
        "wntr_ms": wntr_s * 1000,
        "vs_epanet": epanet_s / kernel_s,
        "vs_wntr": wntr_s / kernel_s,
        "failed": int((~library.converged).sum() + (~fixed.converged).sum()),
        "fixed_ms": fixed_s * 1000,
        "fixed_vs_epanet": epanet_s / fixed_s,
        "fixed_error_m": fixed_error_m(case),
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6),
    }
    heads_m = {
        "kernel": library.head_m[sample],
        f"EPANET at {ACCURACY:g}": tight_m,
        "fixed levels": fixed.head_m[sample],
    }
    return times, [error_row(case, compared, head_m, epanet_m) for compared, head_m in heads_m.items()] + [
        epanet22_row(case)
    ]


def sensitivity_row(case: Case) -> dict[str, Any]:
    """At time 0. The adjoints also give every link's resistance, which the solves for each node do not."""
    network, junctions = case.network, case.network.junctions
    solver, state, loads = Solver(network, threads=1), operate(network, 1)[0], Loads(network.demand_m3s(0))
    base = solver.solve(state, loads)
    adjoint_s = cpu_seconds(lambda: sensitivities(solver, state, loads, case.sensors, start=base), repeats=20)
    sample = spread(min(len(junctions), 200), len(junctions)).tolist()
    with open_epanet(case, hours=1) as project:
        epanet_s = cpu_seconds(lambda: [epanet_run(project, case, 0, node) for node in sample], repeats=3)
    epanet_s *= len(junctions) / len(sample)
    each_node = replace(loads, leaks=Leaks(junctions[:, None], case.coefficients[0, :, None]))
    kernel_s = cpu_seconds(lambda: solver.read(state, each_node, case.sensors, start=base))
    return {
        "network": case.path.stem,
        "adjoint_ms": adjoint_s * 1000,
        "epanet_each_node_ms": epanet_s * 1000,
        "kernel_each_node_ms": kernel_s * 1000,
        "vs_nodewise": epanet_s / adjoint_s,
    }


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore")  # both peers warn of every negative pressure
    libraries, errors, derivatives = {}, {}, {}
    for name in names:
        print(f"{name}...", file=sys.stderr, flush=True)
        case = make_case(name)
        (libraries[name], errors[name]), derivatives[name] = library_rows(case), sensitivity_row(case)
    print_table(
        f"Burst libraries: CPU time for each scenario of {HOURS} hours. The kernel's is the sum over its "
        f"{Solver(case.network).threads} threads, at a tolerance of {LIBRARY_TOLERANCE_M:g} m. "
        "Tanks and controls follow the burst, except in the columns named fixed",
        list(libraries.values()),
    )
    print_table(
        f"The sensors' hourly heads against EPANET 2.3 at the file's accuracy. Far is over {FAR_M:g} m at any sensor",
        [row for rows in errors.values() for row in rows],
    )
    print_table(
        f"Sensitivities of {SENSORS} sensors to a leak at every junction: median times", list(derivatives.values())
    )
    headline = "ky4" if "ky4" in names else names[0]
    print_summary(
        vs_epanet=libraries[headline]["vs_epanet"],
        vs_wntr=libraries[headline]["vs_wntr"],
        vs_nodewise=derivatives[headline]["vs_nodewise"],
        fixed_vs_epanet=libraries[headline]["fixed_vs_epanet"],
        head_error_m=errors[headline][0]["largest_mm"] / 1000,
        fixed_error_m=max(row["fixed_error_m"] for row in libraries.values()),
        peak_gb=max(row["peak_gb"] for row in libraries.values()),
    )


if __name__ == "__main__":
    main(sys.argv[1:] or DEFAULT_NETWORKS)
