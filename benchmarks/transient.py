"""Locating bursts by their pressure waves, beside Manzi et al. (2019), and the solver's speed beside its peers.

Give `paper`, `errors` or `peers` to run that part alone. The peers get an environment of their own in benchmarks/out.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does

import resource
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.harness import HERE, output_path, print_summary, print_table, real_data
from benchmarks.transient_trials import Errors, front_of, record
from burstwatch.hydraulics.inp import read_network
from burstwatch.observed.event import NoEvidenceError
from burstwatch.observed.mains import midpoints, node_distances_m, spread
from burstwatch.series.trace import Trace
from burstwatch.transient.arrivals import by_arrivals
from burstwatch.transient.encodings import ENCODINGS
from burstwatch.transient.fronts import resample
from burstwatch.transient.grid import WAVE_SPEED_M_S, build_grid
from burstwatch.transient.hammer import Burst, hammer
from burstwatch.transient.library import burst_library
from burstwatch.transient.matching import Matcher
from burstwatch.transient.patterns import estimate, fit_patterns
from burstwatch.transient.spots import on_pipes, positions, search_grid
from burstwatch.transient.steady import steady_at

COUNTS = (16, 8, 4)
PAPER_M = {  # tables 2 and 3, with 16, 8 and 4 sensors
    ("pressures", False): (82, None, None),
    ("sax", False): (109, None, None),
    ("peaks", False): (280, None, None),
    ("pressures", True): (67, 52, 73),
    ("sax", True): (89, 156, 133),
    ("peaks", True): (156, 171, 172),
}
ERRORS = Errors(noise_m=0.1, speed=0.1, pipe_speed=0.05, clock_s=0.05, opening_s=0.5, pipes=0.1)
TRIALS, SEED = 80, 1  # the locator's constants were chosen on another seed

# TSNet and PTSNet need the older libraries, and PTSNet declares none of what it imports.
PEER_PACKAGES = (
    "tsnet==0.3.1 ptsnet==0.1.10 rthym-moc==0.4.1 numpy==1.23.5 wntr==1.1.0 pandas<2.1 scipy<1.12 matplotlib<3.9 "
    "numba<0.60 h5py mpi4py mpich tqdm six setuptools<80"
)
STEP_S, DURATION_S, COEFFICIENT = 0.005, 20.0, 0.02
PEER_DURATIONS_S = {"TSNet": 3.0, "PTSNet": DURATION_S, "RTHYM-MOC": DURATION_S}  # TSNet would take minutes
TNET3_LOGGERS = [*(f"JUNCTION-{n}" for n in (16, 20, 30, 45, 90, 23)), "416-B"]
FOREIGN_BURSTS = 10


def pamapur():
    """The search grid, its 16 loggers, and which of them are kept for each count."""
    network = read_network(real_data() / "networks/pamapur.inp")
    nodes = {count: spread(network, network.junctions, count).nodes for count in COUNTS}
    rows = {count: np.searchsorted(nodes[16], nodes[count]) for count in COUNTS}
    return search_grid(steady_at(network), WAVE_SPEED_M_S), nodes[16], rows


def score_locators(grid, loggers, bursts):
    """Rows for the default and for arrival times. `bursts` are of (x and y, flow, heads at the loggers).

    `pipe_error_m` is to the middle of the first pipe, which is the place that `locate` prints. `point_error_m` is to
    the best point of the search grid, which compares with the paper but is shown to no user.
    """
    matcher, xy, middles = Matcher(grid, loggers), positions(grid), midpoints(grid.steady.network)
    ways = {"default": matcher.match, "arrivals": lambda front: by_arrivals(grid, loggers, front)}
    for name, locate in ways.items():
        found, start = [], time.process_time()
        for place, flow_m3s, head_m in bursts:
            try:
                verdict = locate(front) if (front := front_of(head_m)) else None
            except NoEvidenceError:
                verdict = None
            if verdict:
                misses = [xy[verdict.best] - place, middles[on_pipes(grid, verdict)[0].argmax()] - place]
                flow_error = abs(verdict.flow_m3s[verdict.best] / flow_m3s - 1)
                found.append([*np.hypot(*np.transpose(misses)), flow_error, verdict.doubt is not None])
        point_m, pipe_m, flow_error, doubted = np.transpose(found)
        yield {
            "method": name,
            "sensors": len(loggers),
            "pipe_error_m": pipe_m.mean(),
            "worst_tenth_m": np.quantile(pipe_m, 0.9),
            "point_error_m": point_m.mean(),
            "flow_error_%": 100 * flow_error.mean(),
            "unlocated": len(bursts) - len(found),
            "doubted": int(doubted.sum()),
            "cpu_s": (time.process_time() - start) / len(bursts),
        }


def default_row(table):
    """With 8 loggers, as the paper's best result has."""
    return next(row for row in table if (row["method"], row["sensors"]) == ("default", 8))


def paper():
    grid, nodes, rows = pamapur()
    library = burst_library(grid, grid.node_of[nodes])
    training, validation, testing = library.split(SEED)
    outputs = np.column_stack([grid.steady.network.coordinates[library.node], library.flow_m3s])
    networks, others = [], []
    for column, count in enumerate(COUNTS):
        rise_m = library.waves.rise_m if count == len(nodes) else library.waves.rise_m[:, rows[count]]
        for (encoding, hybrid), published_m in PAPER_M.items():
            inputs = ENCODINGS[encoding](rise_m)
            model = fit_patterns(inputs, outputs, training, validation, hybrid)
            miss = estimate(model, inputs[testing]) - outputs[testing]
            networks.append(
                {"encoding": encoding, "groups": len(model["centres"]) if hybrid else "plain", "sensors": count}
                | {"error_m": np.hypot(*miss[:, :2].T).mean(), "paper_m": published_m[column] or ""}
                | {"flow_error_%": 100 * np.abs(miss[:, 2] / outputs[testing, 2]).mean()}
            )
        steady_second = ((0, 0), (100, 0))
        bursts = [(outputs[n, :2], outputs[n, 2], np.pad(rise_m[n, :, :1000], steady_second)) for n in testing]
        others += score_locators(grid, grid.node_of[nodes[rows[count]]], bursts)
    print_table(f"The paper's networks on pamapur, {len(testing)} test bursts, an exact model and no noise", networks)
    print_table("The other locators on the same bursts", others)
    default = default_row(others)
    return {
        "mean_error_m": default["point_error_m"],
        "mean_pipe_error_m": default["pipe_error_m"],
        "library_gb": library.waves.rise_m.nbytes / 1e9,
    }


def errors():
    (grid, nodes, rows), rng = pamapur(), np.random.default_rng(SEED)
    bursts = [record(grid.steady.network, nodes, ERRORS, rng, duration_s=8.0) for _ in range(TRIALS)]
    table = [
        row
        for kept in rows.values()
        for row in score_locators(grid, grid.node_of[nodes[kept]], [(*truth, heads[kept]) for *truth, heads in bursts])
    ]
    print_table(f"{TRIALS} bursts anywhere along the mains, under {ERRORS}", table)
    return {"noisy_error_m": default_row(table)["pipe_error_m"]}


def peers_python():
    folder = output_path("transient-peers")
    python, stamp = folder / "bin/python", folder / "packages.txt"
    if not stamp.exists() or stamp.read_text() != PEER_PACKAGES:
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        if subprocess.run([python, "-m", "pip", "install", "--quiet", *PEER_PACKAGES.split()]).returncode == 0:
            stamp.write_text(PEER_PACKAGES)
    return python


def run_peer(python, peer, model, node, duration_s, coefficient):
    """Its CPU seconds for each step and the heads that it left, or None if it will not run."""
    with TemporaryDirectory() as folder:
        arguments = [peer, model, node, *map(str, (STEP_S, duration_s, coefficient))]
        ran = subprocess.run([python, HERE / "transient_peers.py", *arguments], cwd=folder, capture_output=True)
        if ran.returncode:
            print(f"{peer} will not run: {ran.stderr.decode().strip().splitlines()[-1]}")
            return None
        (seconds, steps), heads = ran.stdout.split()[-2:], Path(folder, "heads.csv")
        return float(seconds) / int(steps), pd.read_csv(heads, index_col=0) if heads.exists() else None


def peers():
    model, python = (real_data() / "transients/TNET3_ptsnet.inp").resolve(), peers_python()
    network = read_network(model)
    grid = build_grid(steady_at(network), WAVE_SPEED_M_S, STEP_S)
    loggers = grid.node_of[network.nodes(TNET3_LOGGERS)]
    bursts = [Burst(node, COEFFICIENT, 1.0, 1.0) for node in grid.node_of[network.junctions]]
    hammer(grid, bursts[:1], loggers, 1.0)  # compiles
    start = time.process_time()
    hammer(grid, bursts, loggers, DURATION_S)
    cpu_s = {"Burstwatch": (time.process_time() - start) / len(bursts)}
    for peer, duration_s in PEER_DURATIONS_S.items():
        ran = run_peer(python, peer, model, "JUNCTION-73", duration_s, COEFFICIENT)
        cpu_s[peer] = ran[0] * DURATION_S / STEP_S if ran else np.nan
    ratio = {name: seconds / cpu_s["Burstwatch"] for name, seconds in cpu_s.items()}
    table = [{"solver": name, "cpu_s": cpu_s[name], "over_ours": ratio[name]} for name in cpu_s]
    print_table(f"One burst on TNET3, {DURATION_S:g} s at a step of {STEP_S:g} s", table)
    figures = {"vs_tsnet": ratio["TSNet"], "vs_fastest": np.fmin(ratio["PTSNet"], ratio["RTHYM-MOC"])}
    return figures | (foreign_bursts(python, model, network) if np.isfinite(ratio["PTSNet"]) else {})


def foreign_bursts(python, model, network):
    """Bursts that PTSNet simulates, located with the wave speed 10 % off, noise and bad clocks."""
    rng, table = np.random.default_rng(SEED), []
    grid = search_grid(steady_at(network), WAVE_SPEED_M_S * (1 - ERRORS.speed))
    matcher = Matcher(grid, grid.node_of[network.nodes(TNET3_LOGGERS)])
    for name in rng.choice([n for n in network.node_names if n.startswith("JUNCTION")], FOREIGN_BURSTS, replace=False):
        coefficient = rng.choice([0.002, 0.005, COEFFICIENT])
        if not (ran := run_peer(python, "PTSNet", model, name, DURATION_S, coefficient)):
            continue
        traces = []
        for _, head_m in ran[1][TNET3_LOGGERS].items():
            time_s = head_m.index.to_numpy() + rng.uniform(-ERRORS.clock_s, ERRORS.clock_s)
            trace = Trace.unchecked(np.rint(1e6 * time_s).astype(np.int64), head_m.to_numpy())
            traces.append(replace(trace, value=rng.normal(trace.value, ERRORS.noise_m)))
        match = matcher.match(front_of(resample(traces, 0, round(1e6 * DURATION_S))))
        pipe, away_m = on_pipes(grid, match)[0].argmax(), node_distances_m(network, network.nodes([name]))[0]
        miss_m = away_m[[network.start_node[pipe], network.end_node[pipe]]].min()
        table.append({"burst": name, "coefficient": coefficient, "pipe_end_m": miss_m, "doubt": match.doubt or ""})
    print_table("PTSNet's bursts on TNET3, with 7 loggers", table)
    return {"foreign_within_300m": np.mean([row["pipe_end_m"] <= 300 for row in table])}


def main():
    parts, figures = {"paper": paper, "errors": errors, "peers": peers}, {}
    for name in sys.argv[1:] or parts:
        figures |= parts[name]()
    print_summary(**figures, peak_gb=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)


if __name__ == "__main__":
    main()
