"""The default locator: the place whose simulated wave best fits the measured one.

Small waves are reciprocal: a draw at a logger moves a node's head as the same draw at the node moves the logger's. So
one simulation for each logger gives every place's wave, and only the likeliest places are then simulated as bursts.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from burstwatch.arrays import Array, Indices
from burstwatch.observed.event import NoEvidenceError
from burstwatch.transient.arrivals import CLOCK_S, ROUTE_ERROR, SPEED_ERROR, SPEEDS, by_arrivals
from burstwatch.transient.fitting import Fits, Singles, Target, fit_waves
from burstwatch.transient.fronts import Front, bridged
from burstwatch.transient.grid import STEP_S, Grid
from burstwatch.transient.hammer import Burst, Closure, hammer
from burstwatch.transient.spots import NEVER_S, NodeScores, admittance_m2_s, travel_s

FARTHEST_S = 8.0  # the longest that a front is followed
TAIL_S = 2.0  # of each logger's wave after its front: later echoes depend too much on each pipe's speed
SAMPLES = 250  # in a window
FADE_S = 0.3  # a change counts for about this long, so that fronts weigh more than the level that they leave
FREEDOM = 6.0
MODEL_ERROR = 0.1  # of a logger's wave
ANCHOR_SHARE, SLACK = 0.3, 24
PROBE_M = 2.0  # the drop that stands for a small wave
OPENINGS_S = np.array([0.0, 0.1, 0.3, 0.8, 2.0])
SHORTLIST = 16
SIZE_ERROR = 0.3  # what is left to scale a wave by, once its orifice is fitted
CLOSINGS_S = (0.0, 0.3, 1.0, 2.0, 4.0, 10.0)
MOST_CLOSURES = 12  # the pumps and valves tried, of those that best suit the front
CLOSURE_SIZES = (0.4, 2.5)  # the wave of a pump or valve, over what the model gives for its flow
CLOSURE_FAVOUR = 1.0  # in log-likelihood for each logger: operations are far commoner than bursts
LEAST_EXPLAINED = 0.5
LEAST_FALL_M = 1.0  # a wave that nothing explains may still be a burst's, if it is mainly a fall of this much
CHUNK = 256


@dataclass(frozen=True, eq=False)
class Match(NodeScores):
    closure: int | None = None  # the pump or valve that explains the wave as well as a burst does
    explained: float = 0.0  # the share of the wave that the best cause accounts for, at the typical logger
    may_be_burst: bool = True
    speed: float = 1.0  # the best factor on the model's wave speeds


class Matcher:
    """For one grid and its loggers' nodes."""

    def __init__(self, grid: Grid, loggers: Indices) -> None:
        self.grid, self.loggers = grid, loggers
        route_s = travel_s(grid, loggers)
        self.spots = np.flatnonzero((route_s.min(axis=0) < NEVER_S) & ~grid.nodes.is_source)
        if not len(self.spots):
            raise NoEvidenceError("No open pipe of the model reaches these loggers: check their elements.")
        self.route_s = route_s = np.where(route_s < NEVER_S, route_s, np.nan)
        self.window_s = min(np.nanmax(route_s), FARTHEST_S) + TAIL_S
        lead_s = min(np.nanmin(route_s[:, self.spots], axis=0).max(), FARTHEST_S)
        self.duration_s = (lead_s + self.window_s) * SPEEDS[-1]
        self.stride = max(round(self.window_s / STEP_S / SAMPLES), 1)
        self.step_s, self.admittance = self.stride * STEP_S, admittance_m2_s(grid)
        self.responses = self._responses()

    def match(self, front: Front) -> Match:
        target = self._target(front)
        cost, flow_m3s, opening_s = self._screen(target)
        short = np.argsort(cost)[:SHORTLIST]
        fits, flow_m3s[short] = self._refine(target, short, flow_m3s[short], opening_s[short])
        # The others would have gained about as much from a closer look.
        cost = np.maximum(cost + np.median(fits.cost - cost[short]), np.median(fits.cost))
        cost[short] = fits.cost
        burst_cost, speed = fits.cost.min(), float(fits.speed[fits.cost.argmin()])
        closure, closure_cost = self._closure(target, front)
        seen = int(np.isfinite(front.arrival_s).sum())
        explained = 1 - float(np.exp(2 * min(burst_cost, closure_cost) / FREEDOM / max(seen, 1)))
        if explained < LEAST_EXPLAINED:
            doubt = f"No burst, pump or valve of the model explains the wave: the best accounts for {explained:.0%}."
            early_m = np.nan_to_num(front.rise_m[:, : round((front.foot_s + TAIL_S) / STEP_S)])
            fell = bool(-early_m.min() > max(early_m.max(), LEAST_FALL_M))
            if seen >= 2:  # a model that is too wrong for the wave's shape may still have its routes right
                timed = by_arrivals(self.grid, self.loggers, front)
                cost, flow_m3s = -timed.log_likelihood, timed.flow_m3s
            return Match(-cost, flow_m3s, doubt, None, explained, fell)
        if closure is not None and closure_cost < burst_cost + CLOSURE_FAVOUR * seen:
            network = self.grid.steady.network
            what = "stop of pump" if network.link_kinds[closure] == "pump" else "closing of valve"
            doubt = f"The {what} {network.link_names[closure]} explains the wave."
            return Match(-cost, flow_m3s, doubt, closure, explained, False, speed)
        return Match(-cost, flow_m3s, None, None, explained, True, speed)

    def _responses(self) -> Singles:
        """(node, logger, time): the wave of a sudden draw of 1 m3/s."""
        grid, nodes = self.grid, np.arange(len(self.admittance))
        # A logger beside a tank may have little pressure, and its probe must not feel the drop that it makes.
        drop_m = np.minimum(PROBE_M, 0.03 * grid.nodes.pressure_m[self.loggers])
        draw_m3s, pressure_m = drop_m * self.admittance[self.loggers], grid.nodes.pressure_m[self.loggers] - drop_m
        probes = [Burst(*probe) for probe in zip(self.loggers, draw_m3s / np.sqrt(pressure_m), strict=True)]
        waves = [
            self._waves([probe], nodes)[0] / np.float32(draw) for probe, draw in zip(probes, draw_m3s, strict=True)
        ]
        return np.stack(waves, axis=1)

    def _waves(self, scenarios: Sequence[Burst | Closure], watched: Indices, longer_s: float = 0.0) -> Singles:
        return self._faded(hammer(self.grid, scenarios, watched, self.duration_s + longer_s, self.stride).rise_m)

    def _faded(self, rise_m: np.ndarray) -> Singles:
        """Smoothed over two samples, and with each change dying away."""
        keep = np.exp(-self.step_s / FADE_S)
        return np.ascontiguousarray(lfilter([0.25, 0.25, -0.25, -0.25], [1, -keep], rise_m), dtype=np.float32)

    def _target(self, front: Front) -> Target:
        # Where the pressure wanders, the foot may be found seconds too soon.
        end_s = max(front.foot_s + self.window_s, float(np.median(np.nan_to_num(front.arrival_s))) + TAIL_S)
        samples = min(round(end_s / self.step_s), front.rise_m.shape[1] // self.stride)
        rise_m = front.rise_m[:, : samples * self.stride].reshape(len(self.loggers), samples, self.stride)
        is_read = np.isfinite(rise_m).all(axis=2)
        time_s, rise_m = self.step_s * np.arange(samples), rise_m.mean(axis=2)
        wave = self._faded(np.array([bridged(row) for row in rise_m]))
        arrival_s = np.nan_to_num(front.arrival_s, nan=self.window_s)
        weight = (is_read * np.clip(1 - (time_s - arrival_s[:, None]) / TAIL_S, 0, 1)).astype(np.float32)
        energy = (weight * wave**2).sum(axis=1, dtype=float)
        noise = weight.sum(axis=1) * front.noise_m**2 / self.stride
        allowance = MODEL_ERROR**2 * (energy + np.median(energy)) / 2 + 0.1 * noise + 1e-9
        height = np.abs(wave).max(axis=0)
        return Target(
            weight=weight,
            weighted=weight * wave,
            length=samples - np.argmax(weight[:, ::-1] > 0, axis=1),
            energy=energy + allowance,
            anchor=int(np.argmax(height >= ANCHOR_SHARE * height.max())),
            anchor_share=ANCHOR_SHARE,
            slack=SLACK,
            clock=np.hypot(CLOCK_S, ROUTE_ERROR * np.clip(arrival_s - front.foot_s, 0, FARTHEST_S)) / self.step_s,
            freedom=FREEDOM,
        )

    def _screen(self, target: Target) -> tuple[Array, Array, Array]:
        """Each node's cost, flow and time of opening, as a small wave."""
        cost, flow_m3s = np.full((len(OPENINGS_S), len(self.admittance)), np.inf), np.zeros(len(self.admittance))
        for spots in np.array_split(self.spots, len(self.spots) // CHUNK + 1):
            total = self.responses[spots].cumsum(axis=2)
            for n, opening_s in enumerate(OPENINGS_S):
                samples, waves = max(round(opening_s / self.step_s), 1), total.copy()
                waves[..., samples:] -= total[..., :-samples]
                fits = _fit(target, waves, SPEEDS[3::4])
                cost[n, spots] = fits.cost
                is_best = cost[:, spots].argmin(axis=0) == n
                flow_m3s[spots[is_best]] = (samples * fits.size / fits.speed)[is_best]
        return cost.min(axis=0), flow_m3s, OPENINGS_S[cost.argmin(axis=0)]

    def _refine(self, target: Target, nodes: Indices, flow_m3s: Array, opening_s: Array) -> tuple[Fits, Array]:
        """Simulate orifices, whose flow falls with the pressure. Gives the fits, and the flows at steady pressure."""
        pressure_m, rows = self.grid.nodes.pressure_m[nodes], np.arange(len(nodes))
        coefficient = flow_m3s / np.sqrt(np.maximum(pressure_m - flow_m3s / self.admittance[nodes], pressure_m / 4))
        for factors, speeds in (((0.55, 1.0, 1.8), SPEEDS[1::2]), ((0.8, 1.0, 1.25), SPEEDS)):
            openings_s = np.maximum(opening_s, 2 * STEP_S)[:, None] * factors
            bursts = [Burst(nodes[n], coefficient[n], 0.0, time_s) for n in rows for time_s in openings_s[n]]
            fits = _fit(target, self._waves(bursts, self.loggers), speeds)
            best = fits.cost.reshape(len(nodes), -1).argmin(axis=1)
            fits = Fits(*(part[len(factors) * rows + best] for part in fits))
            opening_s, coefficient = openings_s[rows, best], coefficient * np.minimum(fits.size / fits.speed, 4.0)
        # An orifice can take no more than the whole pressure, so a wave that needs more is not from there.
        excess = np.log(np.maximum(fits.size, 1e-3)) ** 2 / (2 * SIZE_ERROR**2)
        return fits._replace(cost=fits.cost + excess), coefficient * np.sqrt(pressure_m)

    def _closure(self, target: Target, front: Front) -> tuple[int | None, float]:
        """The pump or valve whose closing fits best, at about the flow that the model gives it, and its cost."""
        grid, seen = self.grid, np.isfinite(front.arrival_s)
        links = np.flatnonzero((grid.device_of >= 0) & (grid.steady.network.link_kinds != "pipe"))
        links = links[np.abs(grid.steady.flow_m3s[links]) > 1e-5]
        if not len(links) or not seen.any():
            return None, np.inf
        route_s = np.nan_to_num(self.route_s[seen][:, grid.devices.end[grid.device_of[links]]], nan=NEVER_S)
        began_s = front.arrival_s[seen, None] - route_s
        links = links[np.argsort(np.abs(began_s - np.median(began_s, axis=0)).sum(axis=0))[:MOST_CLOSURES]]
        closures = [Closure(link, 0.0, closing_s) for link in links.tolist() for closing_s in CLOSINGS_S]
        fits = _fit(target, self._waves(closures, self.loggers, max(CLOSINGS_S)), SPEEDS)
        cost = np.where((fits.size > CLOSURE_SIZES[0]) & (fits.size < CLOSURE_SIZES[1]), fits.cost, np.inf)
        return closures[cost.argmin()].link, float(cost.min())


def _fit(target: Target, waves: Singles, speeds: Array) -> Fits:
    return fit_waves(target, waves, np.ascontiguousarray(speeds), (np.log(speeds) / SPEED_ERROR) ** 2 / 2)
