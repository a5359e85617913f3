"""Location and size by perceptrons trained on simulated bursts (Capelo et al. 2021, Water 13, 1841).

As published, one network turns pressures into x, y and discharge. But where two far places look alike it answers with
a point between them, so the default has one network choose among the junctions and another give the size.
"""

from dataclasses import dataclass

import numpy as np

from burstwatch.arrays import Array, Arrays, Indices
from burstwatch.hydraulics.network import Network
from burstwatch.locate.change import Change, change_at
from burstwatch.locate.examples import NOISE_LEVELS, Examples, extended, sample, simulate_library
from burstwatch.locate.library import Day, burst_sizes_lps
from burstwatch.locate.pipes import along_pipes, posterior
from burstwatch.locate.steps import span_us
from burstwatch.observed.event import Event, NoEvidenceError
from burstwatch.observed.mains import Spots, every_junction, midpoints, node_distances_m
from burstwatch.observed.places import Location
from burstwatch.perceptron import (
    LAYERS,
    classify,
    fit_classifier,
    fit_regressor,
    regress,
    search_classifier,
    smallest_good,
)
from burstwatch.progress import progress
from burstwatch.series.clock import DAY_H

WINDOW_H = 4  # of each hour's network
WHOLE_DAY_FROM_H = 12  # an event this long goes to the network of the whole day
SNAPSHOTS = 4  # in a window
MOST_CANDIDATES, MOST_SIMULATED = 600, 400  # junctions
KIND = "mlp_locator"  # of the networks that learn from scenarios
EXAMPLES, PASSES = 16_000, 30
WRONG_MODELS, RESISTANCE_ERROR = 3, 0.3
# The usual noise in a window's mean, as standard deviations.
SENSOR_M, INLET_M, OWN_DEMAND, SHARED_DEMAND = 0.01, 0.2, 0.2, 0.1
TEMPER = 0.7  # real errors are not the simulated ones, so its probabilities are flattened
AROUND_M = 300.0  # along the mains. A mean over places further apart might lie between two streets
TAIL = 3.0  # Student's degrees of freedom for the error of a published network's point


@dataclass(frozen=True)
class Mlp:
    name: str = "mlp"
    published: bool = False
    span_us = staticmethod(span_us)

    def locate(self, event: Event) -> Location:
        network, change = event.network, change_at(event)
        hour = int(change.hour_of_day[0]) if change.hours < WHOLE_DAY_FROM_H else None
        nodes, notes = [network.node_names[node] for node in change.sensors.nodes], change.notes
        if not self.published and (trained := event.cache.in_use(KIND, hour, nodes, event.onset_us)):
            weights, notes = trained[0], (*notes, trained[1])
            heads = [nodes.index(node) for node in weights["nodes"]]
        else:
            weights, heads = self.weights(event, change, hour), list(range(len(nodes)))
        change_m = change.mean[None, heads]
        if self.published:
            *point, flow_lps = regress(weights, change_m)[0]
            apart = np.nansum(((midpoints(network) - point) / weights["error"]) ** 2, axis=1)
            likelihood = (1 + apart / TAIL) ** -(TAIL / 2 + 1) * np.isfinite(midpoints(network)[:, 0])
        else:
            whiten, spots = weights["whiten"], candidates(network)
            level = np.sqrt(np.trace(whiten @ change.covariance[np.ix_(heads, heads)] @ whiten.T) / len(whiten))
            at_spots, (flow_lps,) = choose(weights, spots, change_m, np.array([level]))
            likelihood = along_pipes(network, spots, at_spots[0] ** TEMPER)
            point = list(points(network, spots, at_spots)[0])
        if np.isfinite(point).all():
            notes = (*notes, f"The perceptron's point is x {point[0]:.8g}, y {point[1]:.8g}.")
        flows_lps = np.full_like(likelihood, np.clip(flow_lps, 0, burst_sizes_lps(network)[-1]))
        return Location(posterior(event, likelihood), flows_lps, change.doubt, notes)

    def weights(self, event: Event, change: Change, hour: int | None) -> Arrays:
        """The network of the window from this hour, or of the whole day, for the demand and sensors of `change`."""
        network = event.network
        day = Day.near(event, change.sensors.nodes, change.demand_level)
        first, length = (0, DAY_H) if hour is None else (hour, WINDOW_H)
        hours = first + (2 * np.arange(SNAPSHOTS) + 1) * length // (2 * SNAPSHOTS)
        conditions = day.conditions | {"hour": first, "window_h": length, "simulated": MOST_SIMULATED}

        def simulate() -> Arrays:
            nodes = every_junction(network, MOST_SIMULATED).nodes
            return simulate_library(day, hours, nodes, burst_sizes_lps(network), RESISTANCE_ERROR, WRONG_MODELS)

        def train() -> Arrays:
            with progress("Training the perceptron", 2) as advance:
                rng, noise = np.random.default_rng(0), usual_noise(day, hours)
                examples = examples_from(network, event.cache.fetch("mlp_library", conditions, simulate), noise, rng)
                advance(1)
                if self.published:
                    return fit_published(network, examples, PASSES)
                return fit_chooser(candidates(network), examples, noise, PASSES, search)

        search = event.settings.mlp_search and not self.published
        return event.cache.fetch(f"{self.name}_weights", conditions | ({"search": True} if search else {}), train)


def candidates(network: Network) -> Spots:
    return every_junction(network, MOST_CANDIDATES)


def examples_from(network: Network, library: Arrays, noise: Array, rng: np.random.Generator) -> Examples:
    return sample(extended(network, library, candidates(network).nodes), EXAMPLES, rng).noisy(noise, rng)


def usual_noise(day: Day, hours: Indices) -> Array:
    inlets = INLET_M * day.inlets(hours[0])
    demand = day.demand_noise(hours, OWN_DEMAND, SHARED_DEMAND).mean(axis=0)
    return demand + inlets.T @ inlets + SENSOR_M**2 * np.eye(len(day.sensors))


def fit_published(network: Network, examples: Examples, passes: int) -> Arrays:
    """From the pressures to x, y and discharge, with the typical error on each axis."""
    targets = np.column_stack([network.coordinates[examples.node], examples.flow_lps])
    drawn = np.isfinite(targets).all(axis=1)
    if not drawn.any():
        raise NoEvidenceError("The published network answers in x and y, which the model lacks: use --method mlp.")
    weights = fit_regressor(examples.change_m[drawn], targets[drawn], passes)
    error = np.median(np.abs(regress(weights, examples.change_m[drawn]) - targets[drawn]), axis=0)
    return {**weights, "error": np.maximum(error[:2], 1e-9)}


def fit_chooser(candidates: Spots, examples: Examples, noise: Array, passes: int, search: bool = False) -> Arrays:
    """From the pressures to the nearest candidate, and to the logarithm of the discharge."""
    whiten, labels = whitening(noise), candidates.nearest[examples.node]
    inputs = features(whiten, examples.change_m, examples.noise_level)
    layers = smallest_good(search_classifier(inputs, labels, passes)) if search else LAYERS
    place = fit_classifier(inputs, labels, passes, layers)
    size = fit_regressor(inputs, np.log1p(np.maximum(examples.flow_lps, 0))[:, None], passes // 2, layers)
    return {"whiten": whiten, **place, **{f"size_{name}": array for name, array in size.items()}}


def choose(weights: Arrays, candidates: Spots, change_m: Array, noise_level: Array) -> tuple[Array, Array]:
    """For each row of changes, the candidates' probabilities and the discharge in L/s."""
    inputs = features(weights["whiten"], change_m, noise_level)
    size = {name.removeprefix("size_"): array for name, array in weights.items() if name.startswith("size_")}
    return classify(weights, inputs, len(candidates.nodes)), np.expm1(np.minimum(regress(size, inputs)[:, 0], 20))


def points(network: Network, candidates: Spots, probability: Array) -> Array:
    """For each row of probabilities, the mean x and y of the candidates about the likeliest."""
    is_near = node_distances_m(network, candidates.nodes[probability.argmax(axis=1)])[:, candidates.nodes] <= AROUND_M
    places = network.coordinates[candidates.nodes]
    weights = probability * is_near * np.isfinite(places).all(axis=1)
    total = weights.sum(axis=1, keepdims=True)
    return np.asarray(weights @ np.nan_to_num(places) / np.where(total > 0, total, np.nan))


def whitening(noise: Array) -> Array:
    variance, axes = np.linalg.eigh(noise)
    return (axes / np.sqrt(variance)) @ axes.T


def features(whiten: Array, change_m: Array, noise_level: Array) -> Array:
    """A burst's place is in the pattern of the change and its size in the scale, so the two are given apart."""
    white = change_m @ whiten.T
    scale = np.maximum(np.linalg.norm(white, axis=1), 1e-3)
    return np.column_stack([white / scale[:, None], np.log(scale), np.log(np.clip(noise_level, *NOISE_LEVELS))])
