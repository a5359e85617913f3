"""Bayes' rule over every place and size of burst, with the noise that the sensors have shown and a wrong model."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import logsumexp

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.leaks import Leaks
from burstwatch.hydraulics.loads import Loads
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.sensitivity import sensitivities
from burstwatch.hydraulics.state import Mode, State
from burstwatch.locate.change import UNSEEN, Change, change_at
from burstwatch.locate.library import between_sizes, burst_sizes_lps, simulate_bursts
from burstwatch.locate.pipes import pipe_prior
from burstwatch.locate.steps import span_us
from burstwatch.observed.event import Event
from burstwatch.observed.mains import every_junction
from burstwatch.observed.model import LPS, solver_for
from burstwatch.observed.places import Location

MOST_SPOTS = 1500
PERIODS = 3  # an event's steps are sorted by load into this many, with one snapshot each
STEADY_H = 3.0  # a shorter event is one period
BETWEEN_SIZES = 3  # sizes tried from each simulated one to the next
ALONG_PIPE = np.linspace(0, 1, 5)
ALONG_WEIGHT = np.array([1, 2, 2, 2, 1]) / 8

# The model's errors, as standard deviations.
RESISTANCE_ERROR = 0.3  # of the logarithm of each pipe's
SIGNATURE_ERROR = 0.02  # of each sensor's change
SIZE_ERROR = 0.2  # of all the changes together; it also bridges the sizes tried
DEMAND_DRIFT = 0.1  # of each node's demand, from before the onset to after it
INLET_MOVES = ((0.0, 0.8), (0.3, 0.15), (3.0, 0.05))  # metres beyond what the past showed, and the odds of that
TAIL = 4.0  # Student's degrees of freedom: the worse the best fit, the less is read into it

BEST_PIPES = 5  # whose bursts set the model's error
SEEN_ODDS = 20.0  # on a burst against none
MISFIT = 9.0  # the best burst's squared residual for each sensor, past which the model does not explain the change


class Likelihood:
    name = "likelihood"
    span_us = staticmethod(span_us)

    def locate(self, event: Event) -> Location:
        network, change = event.network, change_at(event)
        periods = _periods(change)
        signatures, flow_lps = _signatures(network, change, periods)
        prior = pipe_prior(event)
        leak, resistance = periods.slopes(network, change)
        drift = leak * DEMAND_DRIFT * periods.demand_m3s.mean(axis=0)
        noise = change.covariance + drift @ drift.T

        # The model's error grows with the burst and depends on its place, so a first answer sets it for the next.
        fit = _weigh(network, change, signatures, flow_lps, prior, noise + np.diag((SIZE_ERROR * change.mean) ** 2))
        for _ in range(2):
            covariance = noise + _model_error(network, change, periods, resistance, fit)
            fit = _weigh(network, change, signatures, flow_lps, prior, covariance)

        doubt = None
        if fit.log_odds < np.log(SEEN_ODDS):
            doubt = UNSEEN
        elif fit.misfit > MISFIT:
            doubt = "No single burst explains the change: a valve or pump may have moved, or the model is far out."
        return Location(fit.probability, fit.flow_lps, doubt, change.notes)


@dataclass(frozen=True, eq=False)
class _Periods:
    state: State
    demand_m3s: Array
    share: Array  # (period, sensor): of the sensor's readings

    def slopes(self, network: Network, change: Change, leaks: Leaks | None = None) -> tuple[Array, Array]:
        """The sensors' sensitivities to each node's draw and each link's resistance, over the whole event."""
        found = sensitivities(solver_for(network), self.state, Loads(self.demand_m3s, leaks), change.sensors)
        weight = self.share * np.where(np.arange(len(change.mean)) < len(change.sensors.nodes), 1.0, LPS)
        leak, resistance = (np.einsum("ps,psn->sn", weight, np.nan_to_num(s)) for s in (found.leak, found.resistance))
        return leak, resistance


@dataclass(frozen=True, eq=False)
class _Fit:
    probability: Array
    flow_lps: Array
    log_odds: float
    misfit: float


def _periods(change: Change) -> _Periods:
    state = change.state
    load_m3s = change.demand_m3s.sum(axis=1) + (state.setting * (state.mode == Mode.METERED)).sum(axis=1)
    groups = np.array_split(np.argsort(load_m3s), min(PERIODS if change.hours > STEADY_H else 1, len(load_m3s)))

    def typical(steps: Indices) -> State:
        middle = state[int(steps[len(steps) // 2])]
        setting = np.where(middle.mode == Mode.METERED, state.setting[steps].mean(axis=0), middle.setting)
        return replace(middle, source_head_m=state.source_head_m[steps].mean(axis=0), setting=setting)

    read = np.isfinite(change.by_step)
    return _Periods(
        State.stacked([typical(steps) for steps in groups]),
        np.array([change.demand_m3s[steps].mean(axis=0) for steps in groups]),
        np.array([read[steps].sum(axis=0) for steps in groups]) / read.sum(axis=0),
    )


def _signatures(network: Network, change: Change, periods: _Periods) -> tuple[Array, Array]:
    """The mean change (size, node, sensor) and the flow (size, node) of each burst."""
    spots, sizes_lps = every_junction(network, MOST_SPOTS), burst_sizes_lps(network)
    by_period, flow_lps = simulate_bursts(
        network, periods.state, periods.demand_m3s, change.sensors, spots.nodes, sizes_lps
    )
    both = np.dstack([np.einsum("znps,ps->zns", by_period, periods.share), flow_lps.mean(axis=2)])
    tried_lps = np.geomspace(sizes_lps[0], sizes_lps[-1], BETWEEN_SIZES * (len(sizes_lps) - 1) + 1)
    both = np.tensordot(between_sizes(sizes_lps, tried_lps), both, 1)[:, spots.nearest]
    both[:, network.sources, :-1] = 0.0
    return both[..., :-1], both[..., -1]


def _model_error(network: Network, change: Change, periods: _Periods, resistance: Array, fit: _Fit) -> Array:
    best = np.argsort(-fit.probability)[:BEST_PIPES]
    error = np.diag((SIGNATURE_ERROR * change.mean) ** 2)
    for pipe, weight in zip(best, fit.probability[best] / fit.probability[best].sum(), strict=True):
        junction = min(network.start_node[pipe], network.end_node[pipe])
        if junction < len(network.junctions):
            burst = Leaks(np.array([junction]), fit.flow_lps[[pipe]] / LPS, exponent=0.0)
            effect = RESISTANCE_ERROR * (periods.slopes(network, change, burst)[1] - resistance)
            error += weight * effect @ effect.T
    return error


def _weigh(network: Network, change: Change, signatures: Array, flow_lps: Array, prior: Array, noise: Array) -> _Fit:
    start, end, along = network.start_node, network.end_node, ALONG_PIPE[:, None, None]
    sensors = len(change.mean)
    log_burst, log_none, scales, misfits = [], [], [], []
    for move_m, odds in INLET_MOVES:
        root = cholesky(noise + move_m**2 * change.inlets.T @ change.inlets, lower=True)
        whiten = solve_triangular(root, np.eye(sensors), lower=True)
        seen, white = whiten @ change.mean, signatures @ whiten.T
        # A burst along a pipe looks like a blend of bursts at its ends. Arrays are (place along it, size, link).
        at_node, norm = white @ seen, np.sum(white**2, axis=-1)
        match = (1 - along) * at_node[:, start] + along * at_node[:, end]
        energy = (1 - along) ** 2 * norm[:, start] + along**2 * norm[:, end]
        energy += 2 * along * (1 - along) * np.einsum("zls,zls->zl", white[:, start], white[:, end])
        slack = 1 + SIZE_ERROR**2 * energy
        misfit = np.maximum(seen @ seen - 2 * match + energy - SIZE_ERROR**2 * (match - energy) ** 2 / slack, 0)
        base = np.log(odds) - np.log(np.diag(root)).sum()
        log_burst.append(base - np.log(slack) / 2 - (TAIL + sensors) / 2 * np.log1p(misfit / TAIL))
        log_none.append(base - (TAIL + sensors) / 2 * np.log1p(seen @ seen / TAIL))
        scales.append(np.maximum(1 + SIZE_ERROR**2 * (match - energy) / slack, 0))
        misfits.append(misfit.min())

    top = np.max(log_burst)
    weight = np.exp(np.maximum(np.array(log_burst) - top, -600)) * ALONG_WEIGHT[:, None, None] / len(signatures)
    evidence = weight.sum(axis=(0, 1, 2))
    flow = (weight * scales * ((1 - along) * flow_lps[:, start] + along * flow_lps[:, end])).sum(axis=(0, 1, 2))
    total = evidence @ prior
    log_odds = top + np.log(total) - logsumexp(log_none)
    return _Fit(evidence * prior / total, flow / evidence, float(log_odds), min(misfits) / sensors)
