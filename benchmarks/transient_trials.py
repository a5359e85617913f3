"""Bursts as a real site would record them: another grid, a wrong model, noise and bad clocks."""

from dataclasses import dataclass, replace

import numpy as np

from burstwatch.series.trace import Trace
from burstwatch.transient.fronts import find_fronts, resample
from burstwatch.transient.grid import WAVE_SPEED_M_S, build_grid
from burstwatch.transient.hammer import hammer
from burstwatch.transient.library import INFLOW_SHARES, sized_burst
from burstwatch.transient.spots import positions
from burstwatch.transient.steady import steady_at

TRUE_STEP_S, TRUE_PIECE_M = 0.004, 30.0


@dataclass(frozen=True)
class Errors:
    """The most by which the truth differs; each is drawn evenly, except where noted."""

    noise_m: float = 0.0  # a standard deviation
    speed: float = 0.0  # all pipes together are off by exactly this, one way or the other
    pipe_speed: float = 0.0  # and each by up to this
    clock_s: float = 0.0
    opening_s: float = 0.0
    pipes: float = 0.0  # roughness is off by up to this, and diameters by half of it


def record(network, loggers, errors, rng, duration_s):
    """A burst of 5 to 10 % of the demand, anywhere along the mains: its (x, y), its flow and the loggers' heads."""

    def off(most):
        return 1 + rng.uniform(-most, most, len(network.link_names))

    true = replace(network, roughness=network.roughness * off(errors.pipes))
    true = replace(true, diameter_m=network.diameter_m * off(errors.pipes / 2))
    speed = WAVE_SPEED_M_S * (1 + rng.choice([-1, 1]) * errors.speed) * off(errors.pipe_speed)
    grid = build_grid(steady_at(true), speed, TRUE_STEP_S, TRUE_PIECE_M)
    node = rng.choice(np.flatnonzero(~grid.nodes.is_source & (grid.nodes.pressure_m > 5)))
    flow_m3s = grid.steady.outflow_m3s.clip(0).sum() * rng.uniform(INFLOW_SHARES[0], INFLOW_SHARES[-1])
    burst = sized_burst(grid, node, flow_m3s, rng.uniform(2, 4), rng.uniform(0, errors.opening_s))
    waves = hammer(grid, [burst], grid.node_of[loggers], burst.start_s + duration_s)
    traces = []
    for rise_m in waves.rise_m[0]:  # at 125 Hz
        time_us = np.rint(1e6 * (waves.time_s[::2] + rng.uniform(-errors.clock_s, errors.clock_s))).astype(np.int64)
        traces.append(Trace.unchecked(time_us, rise_m[::2] + rng.normal(0, errors.noise_m, len(time_us))))
    return positions(grid)[node], flow_m3s, resample(traces, 100_000, round(1e6 * waves.time_s[-1]) - 100_000)


def front_of(head_m):
    """The strongest front, or None if the loggers show none."""
    return max(find_fronts(head_m), key=lambda front: np.nanmax(np.abs(front.rise_m)), default=None)
