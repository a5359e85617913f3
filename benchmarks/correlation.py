"""Time-window correlation under the conditions of Shao et al. (2019) on ky6, which is of their network's size."""

from dataclasses import replace
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.harness import output_path, print_summary, print_table, real_data
from burstwatch.hydraulics.inp import read_network
from burstwatch.hydraulics.leaks import Leaks
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.solution import Sensors
from burstwatch.locate.correlation import signatures
from burstwatch.locate.library import Day
from burstwatch.locate.scans import Thresholds, best_correlation, best_split, distinct, draw, equal_split
from burstwatch.observed.mains import spread
from burstwatch.observed.model import solver_for

SENSORS, NOISE_M = 20, 0.2
PERTURBATIONS, SIGMAS = (0.10, 0.05), 3.27  # of demand: section 3.1
RESISTANCE_ERROR = 0.2
THRESHOLD_RUNS, SPLIT_RUNS, FRESH_RUNS = 100_000, 5000, 2000
SIZES_M3H = np.array([20, 30, 40, 50, 100, 200, 350])
SIZE_SHARES = (0.1, 0.1, 0.1, 0.2, 0.3, 0.2)
HOURS = np.arange(24)
WINDOWS = (1, 2, 3, 4, 6, 8, 12, 16, 24)
RATE, RATES = 0.1, (0.05, 0.1, 0.2, 0.3)
SPLIT_WINDOW = 4


def fresh_days(day, libraries, demand_error, rng, leaky):
    """The best correlations (hour, run) of days solved in full, not by the thresholds' linear noise; their sizes."""
    network, solver, sensors = day.network, solver_for(day.network), Sensors(day.sensors)
    state, demand_m3s = day.state(HOURS), day.demand_m3s(HOURS)
    base, size = solver.solve(state, Loads(demand_m3s)), rng.choice(len(SIZE_SHARES), FRESH_RUNS, p=SIZE_SHARES)
    flow_m3s = leaky * rng.uniform(SIZES_M3H[size], SIZES_M3H[size + 1]) / 3600
    node = rng.choice(network.junctions, FRESH_RUNS)
    pressure_m = np.maximum((base.head_m - network.elevation_m).mean(axis=0), 5)
    leaks, found = Leaks(node[:, None], (flow_m3s / np.sqrt(pressure_m[node]))[:, None]), []
    for hour in range(len(HOURS)):
        loads = Loads(demand_m3s[hour] * rng.normal(1, demand_error, (FRESH_RUNS, demand_m3s.shape[1])), leaks)
        start = solver.solve(state[hour], Loads(demand_m3s[hour]))
        head_m = solver.read(state[hour], loads, sensors, start=start, tolerance_m=1e-3).head_m
        residuals = np.nan_to_num(head_m - start.head_m[day.sensors]) + rng.normal(0, NOISE_M, head_m.shape)
        found.append(best_correlation(libraries[hour], residuals))
    return np.array(found), size


def simulated(day, libraries, perturbation, rng):
    """The leak-free correlations that set the thresholds, and a function that gives fresh days."""
    noise = day.demand_noise(HOURS, perturbation / SIGMAS) + NOISE_M**2 * np.eye(SENSORS)
    normal = (rng.standard_normal((THRESHOLD_RUNS, SENSORS), np.float32) for _ in HOURS)
    leak_free = np.array([best_correlation(libraries[h], draw(noise[h], runs)) for h, runs in enumerate(normal)])
    return leak_free, lambda leaky, true=day: fresh_days(true, libraries, perturbation / SIGMAS, rng, leaky)


def by_window(case, leak_free, quiet, leaking):
    for window in (1, SPLIT_WINDOW, 24):
        thresholds = Thresholds.set(leak_free, RATE, equal_split(window))
        found = {name: thresholds.alarms(days).mean() for name, days in (("false", quiet), ("detected", leaking))}
        yield {"case": case, "window": window} | found


def main():
    network, rng = read_network(real_data() / "networks" / "ky6.inp"), np.random.default_rng(0)
    day = Day(network, spread(network, network.junctions, SENSORS).nodes)
    libraries = [distinct(signatures(day, hour)[0].reshape(-1, SENSORS)) for hour in HOURS]
    leak_free, fresh = simulated(day, libraries, PERTURBATIONS[0], rng)
    quiet, (leaking, size) = fresh(False)[0], fresh(True)
    names = [f"{low}-{high}" for low, high in pairwise(SIZES_M3H)]

    def measure(window, rate, shares):
        thresholds = Thresholds.set(leak_free, rate, shares)
        found = thresholds.alarms(leaking).mean(axis=0)
        row = {"window": window, "asked": rate, "false": thresholds.alarms(quiet).mean(), "detected": found.mean()}
        return row | {name: found[size == n].mean() for n, name in enumerate(names)}

    rows = [measure(window, rate, equal_split(window)) for rate in RATES for window in WINDOWS]
    print_table("Detection against false alarms, in all and by leak size in m3/h", rows)
    at_rate = [row for row in rows if row["asked"] == RATE]
    best = max(at_rate, key=lambda row: row["detected"])
    training, splits = fresh(True)[0], []
    for window in sorted({SPLIT_WINDOW, best["window"]}):
        shares = best_split(leak_free[:, :SPLIT_RUNS], training, RATE, window)
        equal = next(row["detected"] for row in at_rate if row["window"] == window)
        row = measure(window, RATE, shares)
        splits.append({"window": window, "false": row["false"], "equal": equal, "optimised": row["detected"]})
        print(f"Shares of {window} scans: {shares.round(2)}")
    print_table("The split of false alarms between scans, chosen on other leaks", splits)

    wrong = replace(day, resistance=rng.lognormal(0, RESISTANCE_ERROR, len(network.link_names)))
    cases = [*by_window("10 % demand error", leak_free, quiet, leaking)]
    cases += by_window("10 %, and a wrong model", leak_free, fresh(False, wrong)[0], fresh(True, wrong)[0])
    leak_free, fresh = simulated(day, libraries, PERTURBATIONS[1], rng)
    cases += by_window("5 % demand error", leak_free, fresh(False)[0], fresh(True)[0])
    print_table(f"The paper's two cases at {RATE:.0%} false alarms, and a model whose resistances are off", cases)

    figure, axes = plt.subplots(2, 3, figsize=(13, 8), layout="constrained")
    for name, axis in zip(names, axes.flat, strict=True):
        for window in WINDOWS:
            axis.plot(*np.transpose([(r["false"], r[name]) for r in rows if r["window"] == window]), ".-", label=window)
        axis.set(title=f"{name} m³/h", xlabel="False alarms", ylabel="Detected")
    axes[0, 0].legend(title="Window (h)", ncols=3)
    figure.savefig(output_path("correlation.png"))
    print_summary(
        false_alarm_ratio=max((row["false"] / row["asked"] for row in rows), key=lambda ratio: abs(ratio - 1)),
        best_window=best["window"],
        detected=best["detected"],
        window_gain=best["detected"] - at_rate[0]["detected"],
        split_gain=max(split["optimised"] for split in splits) - best["detected"],
        detected_5_percent=max(row["detected"] for row in cases if row["case"].startswith("5")),
        signatures=np.mean([len(library) for library in libraries]),
    )


if __name__ == "__main__":
    main()
