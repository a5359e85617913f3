"""Burst libraries and sensitivities: the kernel beside EPANET in process and WNTR's EpanetSimulator.

A scenario is one burst through 24 hourly steps. The kernel solves every junction at three sizes, and its time includes
EPANET's leak-free day, the analysis of the network and the leak-free solution. The peers solve a sample, on one thread,
each at the file's own accuracy. Ratios are of CPU time, so the kernel gains nothing in them from its threads.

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

from benchmarks.harness import print_summary, print_table, real_data, timed
from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.inp import read_network
from burstwatch.hydraulics.leaks import Leaks
from burstwatch.hydraulics.library import LIBRARY_TOLERANCE_M, burst_library
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.operations import TIGHTEST_ACCURACY, open_operations, operate
from burstwatch.hydraulics.sensitivity import sensitivities
from burstwatch.hydraulics.solution import Readings, Sensors
from burstwatch.hydraulics.solver import Solver
from burstwatch.hydraulics.state import State

HOURS = 24
SENSORS = 20
SIZES_M3S = np.array([0.002, 0.005, 0.02])  # at the junction's mean leak-free pressure
LEAST_PRESSURE_M = 10.0  # for sizing a burst
SAMPLES = {"Net3": 90, "ky4": 45, "Net6": 6, "DMAs": 3}  # of the scenarios, for EPANET; WNTR takes a third of them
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


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median of several runs."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return float(np.median(seconds))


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


def kernel_library(case: Case) -> Readings:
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


def epanet_seconds(case: Case) -> float:
    with open_epanet(case, HOURS) as project:
        return cpu_seconds(lambda: [epanet_run(project, case, *burst) for burst in case.sample]) / len(case.sample)


def wntr_seconds(case: Case) -> float:
    """The model is read once, and water quality is off."""
    import wntr

    model = wntr.network.WaterNetworkModel(str(case.path))
    model.options.time.duration, model.options.time.report_timestep = (HOURS - 1) * 3600, 3600
    model.options.quality.parameter, model.options.report.status = "NONE", "NO"
    for tank in case.network.tanks:
        model.get_node(case.network.node_names[tank.node]).overflow = tank.can_overflow
    sample = case.sample[::3]

    def run(folder: str) -> None:
        for size, junction in sample:
            node = model.get_node(case.network.node_names[junction])
            node.emitter_coefficient = case.coefficients[size, junction]
            wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(Path(folder, "run")))
            node.emitter_coefficient = None

    with tempfile.TemporaryDirectory() as folder:
        return cpu_seconds(lambda: run(folder)) / len(sample)


def head_error_m(case: Case) -> float:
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


def library_row(case: Case) -> dict[str, Any]:
    scenarios = case.coefficients.size
    cpu_before_s = time.process_time()
    library, wall_s = timed(lambda: kernel_library(case))
    kernel_s = (time.process_time() - cpu_before_s) / scenarios
    epanet_s, wntr_s = epanet_seconds(case), wntr_seconds(case)
    return {
        "network": case.path.stem,
        "scenarios": scenarios,
        "kernel_ms": kernel_s * 1000,
        "epanet_ms": epanet_s * 1000,
        "wntr_ms": wntr_s * 1000,
        "vs_epanet": epanet_s / kernel_s,
        "vs_wntr": wntr_s / kernel_s,
        "library_wall_s": wall_s,
        "cores_busy": kernel_s * scenarios / wall_s,
        "iterations": library.iterations.mean(),
        "failed": int((~library.converged).sum()),
        "head_error_m": head_error_m(case),
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6),
    }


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
    libraries, derivatives = {}, {}
    for name in names:
        print(f"{name}...", file=sys.stderr, flush=True)
        case = make_case(name)
        libraries[name], derivatives[name] = library_row(case), sensitivity_row(case)
    print_table(
        f"Burst libraries: CPU time for each scenario of {HOURS} hours. The kernel's is the sum over its "
        f"{Solver(case.network).threads} threads, at a tolerance of {LIBRARY_TOLERANCE_M:g} m. "
        "It holds the tanks at their levels without the burst, and the peers move them",
        list(libraries.values()),
    )
    print_table(
        f"Sensitivities of {SENSORS} sensors to a leak at every junction: median times", list(derivatives.values())
    )
    headline = "ky4" if "ky4" in names else names[0]
    print_summary(
        vs_epanet=libraries[headline]["vs_epanet"],
        vs_wntr=libraries[headline]["vs_wntr"],
        vs_nodewise=derivatives[headline]["vs_nodewise"],
        head_error_m=max(row["head_error_m"] for row in libraries.values()),
        peak_gb=max(row["peak_gb"] for row in libraries.values()),
    )


if __name__ == "__main__":
    main(sys.argv[1:] or list(SAMPLES))
