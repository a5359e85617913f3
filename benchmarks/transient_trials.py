"""Bursts as loggers record them, under the paper's conditions or a real site's, and what `locate` makes of them."""

from dataclasses import dataclass, replace

import numpy as np

from burstwatch import methods
from burstwatch.observed.event import Event, Gauge, NoEvidenceError
from burstwatch.observed.places import candidates
from burstwatch.series.trace import Trace
from burstwatch.transient.fronts import AFTER_S
from burstwatch.transient.grid import STEP_S, WAVE_SPEED_M_S, build_grid
from burstwatch.transient.hammer import hammer
from burstwatch.transient.library import INFLOW_SHARES, burst_library, sized_burst
from burstwatch.transient.spots import positions, search_grid
from burstwatch.transient.steady import steady_at

TRUE_STEP_S, TRUE_PIECE_M = 0.004, 30.0
STEADY_S = 3.0  # of a trace, before its burst


@dataclass(frozen=True)
class Trial:
    xy: np.ndarray
    flow_m3s: float
    traces: dict[str, Trace]  # of head, by the logger's node


@dataclass(frozen=True)
class Errors:
    """The most by which the truth differs; each is drawn evenly, except where noted."""

    noise_m: float = 0.0  # a standard deviation
    speed: float = 0.0  # all pipes together are off by exactly this, one way or the other
    pipe_speed: float = 0.0  # and each by up to this
    clock_s: float = 0.0
    opening_s: float = 0.0
    pipes: float = 0.0  # roughness is off by up to this, and diameters by half of it


def trace_of(time_s, head_m):
    return Trace.unchecked(np.rint(1e6 * time_s).astype(np.int64), head_m)


def exact_trials(network, loggers):
    """The paper's test bursts: the 15 % of the library that the neural networks are neither trained nor tuned on."""
    grid, nodes = search_grid(steady_at(network), WAVE_SPEED_M_S), network.nodes(loggers)
    library, trials = burst_library(grid, grid.node_of[nodes]), []
    for n in library.split()[-1]:
        head_m = grid.steady.head_m[nodes, None] + np.pad(
            library.waves.rise_m[n], ((0, 0), (round(STEADY_S / STEP_S), 0))
        )
        traces = [trace_of(STEP_S * np.arange(len(row)), row) for row in head_m]
        trials.append(
            Trial(network.coordinates[library.node[n]], library.flow_m3s[n], dict(zip(loggers, traces, strict=True)))
        )
    return trials


def noisy_trial(network, loggers, errors, rng):
    """A burst of 5 to 10 % of the demand, anywhere along the mains, on a finer grid than the locators have."""

    def off(most):
        return 1 + rng.uniform(-most, most, len(network.link_names))

    true = replace(network, roughness=network.roughness * off(errors.pipes))
    true = replace(true, diameter_m=network.diameter_m * off(errors.pipes / 2))
    speed = WAVE_SPEED_M_S * (1 + rng.choice([-1, 1]) * errors.speed) * off(errors.pipe_speed)
    grid, nodes = build_grid(steady_at(true), speed, TRUE_STEP_S, TRUE_PIECE_M), network.nodes(loggers)
    node = rng.choice(np.flatnonzero(~grid.nodes.is_source & (grid.nodes.pressure_m > 5)))
    flow_m3s = grid.steady.outflow_m3s.clip(0).sum() * rng.uniform(INFLOW_SHARES[0], INFLOW_SHARES[-1])
    burst = sized_burst(grid, node, flow_m3s, STEADY_S + rng.uniform(-1, 1), rng.uniform(0, errors.opening_s))
    waves, traces = hammer(grid, [burst], grid.node_of[nodes], burst.start_s + AFTER_S, stride=2), {}  # at 125 Hz
    for logger, head_m in zip(loggers, grid.steady.head_m[nodes, None] + waves.rise_m[0], strict=True):
        time_s = waves.time_s + rng.uniform(-errors.clock_s, errors.clock_s)
        traces[logger] = trace_of(time_s, rng.normal(head_m, errors.noise_m))
    return Trial(positions(grid)[node], flow_m3s, traces)


def first_candidate(method, network, traces, **of_site):
    """The first row that `burstwatch locate --method` prints, and its doubt. None if it says that it cannot locate."""
    gauges = [Gauge(node, "head", node, trace) for node, trace in traces.items()]
    locator, onset_us = methods.locator(method, methods.WAVES), round(1e6 * STEADY_S)
    try:
        location = locator.locate(Event(network, gauges, onset_us, locator.span_us(onset_us, None).stop, **of_site))
    except NoEvidenceError:
        return None
    return candidates(network, location)[0], location.doubt
