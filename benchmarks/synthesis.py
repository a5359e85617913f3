"""The generator against its paper (Menapace et al. 2020), against real months, and against WNTR's speed."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import output_path, print_summary, print_table, real_data
from burstwatch.hydraulics.inp import read_network
from burstwatch.series.clock import Clock, to_hour
from burstwatch.synthesis.comparing import fitted_t_test, hourly_t_test
from burstwatch.synthesis.failures import MILE_M, break_rate
from burstwatch.synthesis.files import inflows_in_files
from burstwatch.synthesis.fitting import Inflow, TooFewDaysError
from burstwatch.synthesis.generate import Simulation, generate
from burstwatch.synthesis.instruments import instrumented
from burstwatch.synthesis.scenario import Scenario
from burstwatch.synthesis.town import Town, read_town

SEASIDE_YEAR = (0.8, 0.8, 0.82, 0.88, 0.98, 1.15, 1.42, 1.5, 1.12, 0.9, 0.82, 0.81)  # the paper gives no numbers
WEEK_H, YEAR_H = 168, 8760


def apulia(data: Path) -> Simulation:
    """Section 3.1. The paper draws its five districts on a map only, so ours run from west to east."""
    network = read_network(data / "networks" / "01_apulia_edited.inp")
    town = instrumented(Town(network, "Europe/Rome", {}, {}), loggers=len(network.junctions))
    eastwards = town.mains[np.argsort(network.coordinates[network.end_node[town.mains], 0], kind="stable")]
    districts = {
        f"D{number}": {"pipes": [network.link_names[pipe] for pipe in pipes]}
        for number, pipes in enumerate(np.array_split(eastwards, 5), start=1)
    }
    demand = {"mean_lps": 70, "background_share": 0.4, "spread": "length", "daily": "peaks", "weather": 0}
    demand |= {"weekly": (0.98,) * 5 + (1.05,) * 2, "yearly": SEASIDE_YEAR, "monthly_steps": True}
    bursts = {"c1": 7.364, "flow_lps": (10, 70), "repair_hours": (12, 48)}
    settings = {"demand": demand, "districts": districts, "pipes": {"age_years": 60}, "random_bursts": bursts}
    return generate(Scenario(start="2016-01-01", days=1461, **settings), town)


def report_apulia(run: Simulation) -> None:
    balance, bursts, town = run.balance, run.bursts, run.town
    hours = (bursts["ended_at"] - bursts["started_at"]).dropna() / pd.Timedelta(hours=1)
    expected = 4 * break_rate(60, 7.364) * town.network.length_m[town.mains].sum() / MILE_M
    bursting, inflow = balance["bursts_lps"] > 0, balance["inflow_lps"]
    fence = inflow[~bursting].groupby(lambda at: at.hour).quantile([0.25, 0.75]).unstack() @ [-1.5, 2.5]
    hidden = (inflow <= fence[inflow.index.hour].to_numpy())[bursting]
    by_day = hidden.index.hour.isin(range(7, 22))
    pressure = run.exact.filter(like="P_").mean(axis=1)
    rows = [
        ("years", "4", f"{len(balance) / 8766:.2f}"),
        ("mean request, L/s", "70", f"{balance['request_lps'].mean():.2f}"),
        ("background over request", "0.40", f"{balance['background_lps'].mean() / balance['request_lps'].mean():.3f}"),
        ("breaks a mile and year", "0.657", f"{break_rate(60, 7.364):.3f}"),
        ("bursts", f"{expected:.1f} by eq. 19", f"{len(bursts)}"),
        ("burst flows, L/s", "10 to 70", f"{bursts['flow_lps'].min():.1f} to {bursts['flow_lps'].max():.1f}"),
        ("repair times, h", "12 to 48", f"{hours.min():.0f} to {hours.max():.0f}"),
        ("kinds of crack", "3", f"{bursts['crack'].nunique()}"),
        ("background with mean pressure", "follows it", f"r = {balance['background_lps'].corr(pressure):.3f}"),
        ("request met in the worst hour", "not all", f"{(balance['demand_lps'] / balance['request_lps']).min():.2f}"),
        ("burst hours within the whiskers, day", "many", f"{hidden[by_day].mean():.2f}"),
        ("burst hours within the whiskers, night", "not stated", f"{hidden[~by_day].mean():.2f}"),
    ]
    print_table("The Apulian case", [dict(zip(("figure", "paper", "ours"), row, strict=True)) for row in rows])


def plot_apulia(run: Simulation) -> None:
    import matplotlib

    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    balance = run.balance.tz_localize(None)
    figure, axes = plt.subplot_mosaic("AAA;BCD", figsize=(15, 8), layout="constrained")
    axes["A"].plot(balance["inflow_lps"], color="lightsteelblue", lw=0.3, label="consumption")
    axes["A"].plot(balance["inflow_lps"].resample("D").mean(), color="navy", lw=0.8, label="its daily mean")
    axes["A"].plot(balance["background_lps"], color="darkorange", lw=0.3, label="background leakage")
    axes["A"].plot(balance["bursts_lps"], color="crimson", lw=0.8, label="bursts")
    axes["A"].set(title="Four years of the Apulian network (the paper's figure 4)", ylabel="L/s")
    axes["A"].legend(ncols=4, loc="upper left")

    start = run.bursts.loc[run.bursts["flow_lps"].idxmax(), "started_at"]
    hours = (run.balance.index - start) / pd.Timedelta(hours=1)
    near = (hours > -48) & (hours < 96)
    for part, colour in {"inflow": "navy", "demand": "teal", "background": "darkorange", "bursts": "crimson"}.items():
        axes["B"].plot(hours[near], balance[f"{part}_lps"][near], color=colour, label=part)
    axes["B"].set(title="The largest burst (figure 5a)", xlabel="hours from its start", ylabel="L/s")
    axes["B"].legend(loc="upper right", fontsize="small")
    axes["C"].plot(hours[near], run.exact.filter(like="P_")[near], color="grey", lw=0.5)
    axes["C"].set(title="The pressures meanwhile (figure 5b)", xlabel="hours from its start", ylabel="m")

    bursting, inflow = balance["bursts_lps"] > 0, balance["inflow_lps"]
    normal = [flows for _, flows in inflow[~bursting].groupby(lambda at: at.hour)]
    axes["D"].boxplot(normal, positions=range(24), flierprops={"markersize": 1}, manage_ticks=False)
    axes["D"].plot(inflow[bursting].index.hour + 0.35, inflow[bursting], ".", color="crimson", markersize=2)
    axes["D"].set(title="Normal hours, and bursts in red (figure 6)", xlabel="hour of the day", ylabel="L/s")
    figure.savefig(path := output_path("synthesis_apulia.png"), dpi=110)
    print(f"The plot is in {path}")


def real_months(data: Path) -> tuple[float, float]:
    """The median over the districts of the hours rejected, in the month of the fit and in the next.

    Every month of the record is fitted in turn, so that no choice of month flatters it; a district has its mean.
    """
    names = [f"DMA {number}" for number in range(1, 11)]
    scenario = Scenario(districts={name: {"readings": "InflowData.xlsx"} for name in names})
    edges = [to_hour(edge) for edge in pd.date_range("2021-01-01", "2023-04-01", freq="MS", tz="Europe/Rome")]
    rows = []
    for name, whole in inflows_in_files(scenario, data / "real" / "bwdf", "Europe/Rome").items():
        flows = pd.Series(whole.flow_lps, range(whole.clock.start, whole.clock.end))
        months = [
            Inflow(name, flows.reindex(range(start, end)).to_numpy(), Clock.between(start, end, "Europe/Rome"))
            for start, end in pairwise(edges)
        ]
        for seed, (month, following) in enumerate(pairwise(months)):
            try:
                tests = {
                    "same month": fitted_t_test(month, month, seed),
                    "next month": fitted_t_test(month, following, seed),
                    "real against next": hourly_t_test(following, month),
                }
            except TooFewDaysError:
                continue
            rows.append({"district": name, **{key: test["rejected"].sum() for key, test in tests.items()}})
    by_district = pd.DataFrame(rows).groupby("district", sort=False)
    table = by_district.mean().assign(months=by_district.size(), worst_same=by_district["same month"].max())
    print_table("BWDF: hours of 24 rejected at 1 %", table.reset_index().to_dict("records"))
    # A district's inflow holds its leakage, so it is what the paper calls consumption, and not its request.
    print("The paper, for consumption: 6 in the same month (5 in its text), and 2 in the next, generated ten times.")
    print(f"The real month itself, against the next: {table['real against next'].median():.1f}")
    return table["same month"].median(), table["next month"].median()


def our_year(data: Path) -> tuple[float, float, float, int]:
    """CPU seconds, wall seconds, peak gigabytes and bursts. It runs in a process of its own, for the peak's sake."""
    town = read_town(data / "ltown" / "site.toml")
    generate(Scenario(days=1), town)  # loads the compiled kernel
    scenario = Scenario(days=365, random_bursts={"per_year": 20, "growing_share": 0.3}, model_error={})
    cpu, wall = time.process_time(), time.perf_counter()
    bursts = len(generate(scenario, town).bursts)
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return time.process_time() - cpu, time.perf_counter() - wall, peak_gb, bursts


def wntr_week(data: Path) -> float:
    """CPU seconds, with demand driven by pressure and two leaks. Its patterns are thinned to the same hourly step."""
    import wntr

    model = wntr.network.WaterNetworkModel(str(data / "ltown" / "L-TOWN.inp"))
    times = model.options.time
    for _, pattern in model.patterns():
        pattern.multipliers = pattern.multipliers[:: 3600 // times.pattern_timestep]
    times.duration = WEEK_H * 3600
    times.hydraulic_timestep = times.report_timestep = times.pattern_timestep = 3600
    model.options.hydraulic.demand_model, model.options.hydraulic.required_pressure = "PDD", 10
    model.get_node("n280").add_leak(model, area=2e-4, start_time=0)
    model.get_node("n41").add_leak(model, area=2e-4, start_time=48 * 3600, end_time=96 * 3600)
    start = time.process_time()
    wntr.sim.WNTRSimulator(model).run_sim()
    return time.process_time() - start


def main() -> None:
    data = real_data()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        cpu_s, wall_s, peak_gb, bursts = pool.submit(our_year, data).result()
    wntr_s = wntr_week(data) * YEAR_H / WEEK_H
    rows = [
        {"by": f"ours, with {bursts} bursts", "cpu_s": cpu_s, "wall_s": wall_s, "peak_gb": peak_gb},
        {"by": "WNTRSimulator, from a week", "cpu_s": wntr_s},
    ]
    print_table("A year of L-Town at one hour", rows)
    run = apulia(data)
    report_apulia(run)
    plot_apulia(run)
    same, following = real_months(data)
    print_summary(vs_wntr=wntr_s / cpu_s, rejected_hours=same, rejected_hours_next=following, peak_gb=peak_gb)


if __name__ == "__main__":
    main()
