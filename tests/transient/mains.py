"""Small networks whose waves can be worked out by hand, and a town with loggers."""

import numpy as np
import pandas as pd

from burstwatch.hydraulics.inp import parse_network
from burstwatch.series.trace import Trace
from burstwatch.transient.fronts import find_fronts, resample
from burstwatch.transient.grid import build_grid
from burstwatch.transient.hammer import Closure, hammer
from burstwatch.transient.library import sized_burst
from burstwatch.transient.steady import steady_at

SMOOTH = 1e5  # a Hazen-Williams C that leaves no friction
LOGGERS = ["N00", "N03", "N30", "N33", "N12"]


def model(headloss="H-W", **sections):
    text = "".join(f"[{name.upper()}]\n" + rows.replace("; ", "\n") + "\n" for name, rows in sections.items())
    return parse_network(f"{text}[OPTIONS]\nUnits LPS\nHeadloss {headloss}\n[END]\n")


def town():
    """Four streets by four, 200 to 320 m apart. A pump feeds one corner, and a valve lets water on at another."""
    at, cells = [0, 200, 520, 780], [(i, j) for i in range(4) for j in range(4)]
    pipes = [f"H{i}{j} N{i}{j} N{i + 1}{j} {at[i + 1] - at[i]} 150 120" for i, j in cells if i < 3]
    pipes += [f"V{i}{j} N{i}{j} N{i}{j + 1} {at[j + 1] - at[j]} 125 120" for i, j in cells if j < 3]
    pipes += ["IN OUT N00 400 250 120", "ON N33 A 300 150 120", "OFF B LOW 300 150 120", "UP N03 TANK 500 150 120"]
    others = "OUT -400 0; WELL -410 0; A 1080 780; B 1081 780; LOW 1380 780; TANK 0 1280"
    return model(
        junctions="; ".join([*(f"N{i}{j} 10 2" for i, j in cells), "OUT 5 0", "A 10 0", "B 10 0"]),
        reservoirs="WELL 5; LOW 40; TANK 70",
        pipes="; ".join(pipes),
        pumps="PUMP WELL OUT HEAD C",
        valves="VALVE A B 150 TCV 1500",
        curves="C 40 68",
        coordinates="; ".join([*(f"N{i}{j} {at[i]} {at[j]}" for i, j in cells), others]),
    )


def recorded(network, cause, flow_lps=8.0, speed=1200.0, noise_m=0.03, clock_s=0.0, over_s=0.1, start_s=2.3, seed=0):
    """Pressures at 125 Hz, on a finer grid than the locator's. `cause` is a node that bursts or a link that closes."""
    rng, nodes = np.random.default_rng(seed), network.nodes(LOGGERS)
    grid = build_grid(steady_at(network), speed, 0.004)
    if cause in network.node_names:
        event = sized_burst(grid, grid.node_of[network.nodes([cause])[0]], flow_lps / 1000, start_s, over_s)
    else:
        event = cause and Closure(network.links([cause])[0], start_s, over_s)
    waves = hammer(grid, [event], grid.node_of[nodes], start_s + 8)
    time_s, pressures = waves.time_s[::2], {}
    for name, node, rise_m in zip(LOGGERS, nodes, waves.rise_m[0], strict=True):
        rise_m = np.interp(time_s + rng.uniform(-clock_s, clock_s), waves.time_s, rise_m)
        pressures[name] = grid.steady.pressure_m[node] + rise_m + rng.normal(0, noise_m, len(time_s))
    return pd.DataFrame(pressures, pd.Index(time_s.round(6), name="Time")).round(3)


def fronts_of(pressures):
    time_us = np.rint(1e6 * pressures.index.to_numpy()).astype(np.int64)
    traces = [Trace.unchecked(time_us[row.notna()], row.dropna().to_numpy()) for _, row in pressures.items()]
    return find_fronts(resample(traces, 0, time_us[-1]))
