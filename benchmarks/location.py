"""Every locator with a model that is wrong: the L-Town twin's sudden leaks, more planted in it, and hydrant tests.

The constants were checked on the twin's 2018, and on planted leaks and tests of another seed. 2019 is held out. The
model of the twin is calibrated once, on its first week. `ARGS=tanks` tries towns whose tanks have no gauge instead.
"""

import sys
import time
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from benchmarks.harness import output_path, print_summary, print_table, real_data
from benchmarks.unmetered_tanks import bursts_beside_tanks, towns
from burstwatch.alarms.crews import SURE
from burstwatch.hydraulics.inp import read_network
from burstwatch.hydraulics.leaks import Leaks
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.solution import Sensors
from burstwatch.jobs.watch.calibrating import calibrated_on_its_week
from burstwatch.locate.library import simulate_bursts
from burstwatch.locate.methods import LOCATORS
from burstwatch.locate.protocol import DEFAULT
from burstwatch.observed.cache import ModelCache
from burstwatch.observed.calibrated import Calibrated
from burstwatch.observed.event import Event, Gauge
from burstwatch.observed.mains import pipe_distances_m, spread
from burstwatch.observed.model import model_day, model_demand_m3s, solver_for
from burstwatch.observed.places import best_search
from burstwatch.series.clock import DAY_H, HOUR_US, MINUTE_US, seconds_of_week
from burstwatch.series.trace import Trace
from burstwatch.site.file import DEFAULTS

METHODS = (DEFAULT, "likelihood", "correlation", "mlp", "mlp_published")
PLANTED, HYDRANT_TESTS, CLOCK_TESTS, TANK_BURSTS = 40, 12, 30, 40
RESISTANCE_ERROR = 0.3
SET_PROBABILITY = 0.8


class Twin:
    def __init__(self):
        folder = real_data() / "ltown"
        self.network, self.cache = read_network(folder / "L-TOWN.inp"), ModelCache()
        self.sensors = pd.read_csv(folder / "sensors.csv").replace({"kind": {"demand": "flow"}})
        years = [pd.read_csv(folder / f"scada_{year}.csv.gz", index_col=0, parse_dates=True) for year in (2018, 2019)]
        self.readings = pd.concat(years)[self.sensors.sensor] / np.where(self.sensors.unit == "m3/h", 3.6, 1)
        self.leaks = pd.read_csv(folder / "truth" / "leaks.csv", parse_dates=["start", "end"])
        self.calibrated = Calibrated()
        self.calibrated = calibrated_on_its_week(self.event(pd.Timestamp("2018-01-08"))).calibrated

    def event(self, onset):
        readings = self.readings[onset - pd.Timedelta(days=7) : onset + pd.Timedelta(days=1, seconds=-1)]
        time_us, onset_us = readings.index.as_unit("us").asi8, onset.value // 1000
        gauges = [
            Gauge(s.sensor, s.kind, s.element, Trace.unchecked(time_us, readings[s.sensor].to_numpy()))
            for s in self.sensors.itertuples()
        ]
        until_us = onset_us + DAY_H * HOUR_US
        return Event(self.network, gauges, onset_us, until_us, cache=self.cache, calibrated=self.calibrated)

    def sudden(self, year):
        for leak in self.leaks[(self.leaks.type == "abrupt") & (self.leaks.start.dt.year == year)].itertuples():
            yield self.event(leak.start), self.network.links([leak.pipe])

    def planted(self, count, rng):
        """Leaks of 1.5 to 8 L/s, each from a wrong model of its own, added to days on which no other began or ended.

        Those models stray from the given one, not from the town, so the locators get no calibration here.
        """
        network, changes = self.network, pd.concat([self.leaks.start, self.leaks.end])
        days = [
            day for day in self.readings["2018-01-10":"2018-12-29"].index[::287] if (changes - day).abs().min().days
        ]
        read = self.sensors[(self.sensors.kind == "pressure") | self.sensors.element.str.startswith("p")]
        heads = read.kind == "pressure"
        sensors = Sensors(network.nodes(read.element[heads]), network.links(read.element[~heads]))
        inner = network.pipes[np.maximum(network.start_node, network.end_node)[network.pipes] < len(network.junctions)]
        for day, pipe in zip(rng.choice(len(days), count), rng.choice(inner, count), strict=True):
            event = self.event(days[day])
            week_s = seconds_of_week(event.onset_us + HOUR_US * np.arange(DAY_H), "UTC")
            state = model_day(network)[week_s // 3600 % DAY_H]
            state = replace(state, resistance=rng.lognormal(0, RESISTANCE_ERROR, len(network.link_names)))
            ends, size_lps = np.array([network.start_node[pipe], network.end_node[pipe]]), rng.uniform(1.5, 8, 1)
            demand_m3s = model_demand_m3s(network, week_s)
            by_hour = simulate_bursts(solver_for(network), state, demand_m3s, sensors, ends, size_lps)[0]
            added = dict(zip(read.sensor, by_hour[0].mean(axis=0).T, strict=True))
            hour, gauges = (event.gauges[0].trace.time_us - event.onset_us) // HOUR_US, []
            for gauge in event.gauges:
                value = gauge.trace.value + (hour >= 0) * added.get(gauge.name, np.zeros(DAY_H))[hour % DAY_H]
                gauges.append(replace(gauge, trace=replace(gauge.trace, value=value)))
            yield replace(event, gauges=gauges, calibrated=Calibrated()), np.array([pipe])


def hydrant_tests(count, rng, minutes=6, latest_min=0):
    """At night in Bristol's model: 20 pressures each minute, an hour of history, inlets that wander.

    Each logger's clock is ahead by up to `latest_min`.
    """
    network, cache = read_network(real_data() / "real" / "bristol" / "BWFLnet_2023_04.inp.gz"), ModelCache()
    loggers, minute = spread(network, network.junctions, 20).nodes, np.arange(-60, 30)
    onset_us = pd.Timestamp("2024-01-02 03:00").value // 1000
    time_us = onset_us + minute * MINUTE_US
    for pipe in rng.choice(network.pipes, count, p=network.length_m[network.pipes] / network.length_m.sum()):
        state, node = model_day(network)[3], min(network.start_node[pipe], network.end_node[pipe])
        wander_m = rng.normal(0, 0.1, (len(minute), 1)).cumsum(axis=0) + rng.normal(0, 0.02, (len(minute), 2))
        resistance = rng.lognormal(0, RESISTANCE_ERROR, len(network.link_names))
        state = replace(state, source_head_m=state.source_head_m + wander_m, resistance=resistance)
        demand_m3s = model_demand_m3s(network, seconds_of_week(time_us, "UTC"))
        hydrant = Leaks(np.array([node]), ((minute >= 0) & (minute < minutes))[:, None] * rng.uniform(5e-4, 15e-4))
        loads = Loads(demand_m3s * rng.gamma(1, 1, demand_m3s.shape), hydrant)
        head_m = solver_for(network).read(state, loads, Sensors(loggers)).head_m
        pressure_m = head_m - network.elevation_m[loggers] + rng.normal(0, 1, 20) + rng.normal(0, 0.03, head_m.shape)
        names = [network.node_names[logger] for logger in loggers]
        gauges = [
            Gauge(name, "pressure", name, Trace.unchecked(time_us + int(ahead_min) * MINUTE_US, values))
            for name, values, ahead_min in zip(names, pressure_m.T, rng.random(20) * (latest_min + 1), strict=True)
        ]
        yield Event(network, gauges, onset_us, int(time_us[-1]) + 1, cache=cache), np.array([pipe])


def answers(cases, methods=METHODS):
    rows = []
    for event, pipe in cases:
        distance_m = pipe_distances_m(event.network, pipe)[0]
        for method in methods:
            start, location = time.process_time(), LOCATORS[method].locate(event)
            search, probability = best_search(event.network, location, DEFAULTS), location.probability
            sent = search.probability >= SURE and not location.doubt
            rows.append(
                {"method": method, "error_m": distance_m[location.ranked[0]], "cpu_s": time.process_time() - start}
                | {"held": probability[probability > probability[pipe]].sum() < SET_PROBABILITY, "sent": sent}
                | {"found": sent and distance_m[event.network.links([search.pipe])[0]] <= search.radius_m}
            )
    return pd.DataFrame(rows)


def summary(rows):
    """`held` is the share of bursts inside the likeliest pipes that together were given 80 %."""
    return (
        {"leaks": len(rows), "within_300m": (rows.error_m <= 300).mean(), "median_m": rows.error_m.median()}
        | {"held": rows.held.mean(), "sent": rows.sent.sum(), "found": rows.found.sum()}
        | {"median_cpu_s": rows.cpu_s.median(), "most_cpu_s": rows.cpu_s.max()}
    )


def tanks():
    """The default locator, on a seed that had no part in tuning."""
    rows = [
        {"town": name}
        | summary(answers(bursts_beside_tanks(network, TANK_BURSTS, sizes_lps, np.random.default_rng(1)), [DEFAULT]))
        for name, (network, sizes_lps) in towns().items()
    ]
    print_table("Tanks with no gauge", rows)
    print_summary(**{f"{row['town']}_within_300m": row["within_300m"] for row in rows})


def main():
    rng, cases = np.random.default_rng(1), {}
    if (real_data() / "ltown" / "scada_2018.csv.gz").exists():
        twin = Twin()
        cases = {
            "Twin, 2019": twin.sudden(2019),
            "Twin, 2018": twin.sudden(2018),
            "Planted in the twin": twin.planted(PLANTED, rng),
        }
    else:
        print("The L-Town twin is absent, so only the hydrant tests are run.")
    cases["Simulated hydrant tests"] = hydrant_tests(HYDRANT_TESTS, rng)
    figure, axes = plt.subplots(1, len(cases), figsize=(16, 4.5), layout="constrained", sharey=True, squeeze=False)
    default = []
    for (title, events), axis in zip(cases.items(), axes[0], strict=True):
        by_method = dict(tuple(answers(events).groupby("method", sort=False)))
        print_table(title, [{"method": method} | summary(rows) for method, rows in by_method.items()])
        default.append(summary(by_method[DEFAULT]))
        for method, rows in by_method.items():
            axis.ecdf(rows.error_m, label=method)
        axis.set(title=title, xlim=(0, 1000), xlabel="First pipe to the leak, along the mains (m)")
    axes[0, 0].set(ylabel="Share of leaks")
    axes[0, 0].legend()
    figure.savefig(output_path("location.png"))
    *in_twin, hydrants = default
    figures = {}
    if in_twin:
        reported, _, planted = in_twin
        figures = {key: reported[key] for key in ("within_300m", "median_m")} | {"held_by_80": planted["held"]}
    clocks = [
        {"clocks_off_min": latest_min}
        | summary(answers(hydrant_tests(CLOCK_TESTS, np.random.default_rng(2), 7, latest_min), [DEFAULT]))
        for latest_min in (0, 5)
    ]
    print_table("Bursts of seven minutes, with true clocks and with wrong ones", clocks)
    figures |= {
        f"{name}_clocks_within": row["within_300m"] for name, row in zip(("true", "wrong"), clocks, strict=True)
    }
    print_summary(**figures, hydrant_median_m=hydrants["median_m"])


if __name__ == "__main__":
    tanks() if sys.argv[1:] == ["tanks"] else main()
