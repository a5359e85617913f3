"""The perceptrons against Capelo et al. (2021) on ky6, which is of their network's size, and the placing of sensors."""

import time
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.harness import output_path, print_summary, print_table, real_data
from burstwatch.hydraulics.inp import read_network
from burstwatch.locate import mlp
from burstwatch.locate.examples import EMITTER_EXPONENT, Examples, log_uniform, sample, simulate_library
from burstwatch.locate.library import Day
from burstwatch.locate.placement import propose
from burstwatch.observed.mains import forks, node_distances_m, spread
from burstwatch.perceptron import regress

FOOT_M = 0.3048  # ky6 is drawn in feet
HOURS = np.arange(10, 14)
EXAMPLES, PASSES, STUDY_PASSES = 12_000, 100, 30
EXACT_M = 1e-4  # the solver's tolerance, which is all the noise that the paper's conditions have
NOISE_M, RESISTANCE_ERROR = 0.01, 0.2
RANDOM_PLACINGS = 21


def unseen_bursts(day, nodes, rng, resistance_error=0.0, sizes=4):
    """Solved afresh, each at a size of its own."""
    true = replace(day, resistance=rng.lognormal(0, resistance_error, len(day.network.link_names)))
    parts = np.array_split(rng.permutation(np.tile(nodes, sizes)), 40)
    runs = [true.bursts(HOURS, part, log_uniform(0.5, 30, 1, rng), EMITTER_EXPONENT) for part in parts]
    change_m, flow_lps = (np.concatenate([run[n][0].mean(axis=1) for run in runs]) for n in (0, 1))
    return Examples(change_m, np.concatenate(parts), flow_lps, np.ones(len(flow_lps)))


def trial(network, sensors, passes, published=False, sizes=6, noise_m=0.0, wrong=0.0):
    """The errors of bursts at any junction, those of bursts at the nodes trained on, and the CPU seconds."""
    rng, day, candidates = np.random.default_rng(1), Day(network, sensors), forks(network, len(network.junctions))

    def measured(nodes):
        bursts = unseen_bursts(day, nodes, rng, wrong)
        return replace(bursts, change_m=bursts.change_m + rng.normal(0, noise_m, bursts.change_m.shape))

    start = time.process_time()
    library = simulate_library(day, HOURS, candidates.nodes, np.geomspace(0.5, 30, sizes), wrong, 6 if wrong else 1)
    examples, noise = sample(library, EXAMPLES, rng), max(noise_m, EXACT_M) ** 2 * np.eye(len(sensors))
    at_candidates = measured(candidates.nodes)
    if noise_m:
        examples = examples.noisy(noise, rng)
    if published:
        weights = mlp.fit_published(network, examples, passes)
    else:
        weights = mlp.fit_chooser(candidates, examples, noise, passes)
    cpu_s = time.process_time() - start

    def errors(test):
        """In metres on each axis, and in L/s."""
        if published:
            answer = regress(weights, test.change_m)
            point, flow_lps = answer[:, :2], answer[:, 2]
        else:
            probability, flow_lps = mlp.choose(weights, candidates, test.change_m, test.noise_level)
            point = network.coordinates[candidates.nodes[probability.argmax(axis=1)]]
        return FOOT_M * np.abs(point - network.coordinates[test.node]), np.abs(flow_lps - test.flow_lps)

    return errors(measured(network.junctions)), errors(at_candidates), cpu_s


def shares(error_m, error_lps):
    """As in the paper, each axis is counted by itself. The lower share is given."""
    within = {f"within_{m}m": (error_m <= m).mean(axis=0).min() for m in (100, 500)}
    return within | {"within_2lps": (error_lps <= 2).mean()}


def figures(anywhere, at_candidates, cpu_s):
    """`all_` is over every junction, as a user's bursts are. The rest are at the nodes trained on, as in the paper."""
    overall = shares(*anywhere) | {"straight_100m": (np.hypot(*anywhere[0].T) <= 100).mean()}
    return {f"all_{key}": share for key, share in overall.items()} | shares(*at_candidates) | {"cpu_s": cpu_s}


def proposed_nodes(network, count):
    return np.array([placing.node for placing in propose(network, np.empty(0, np.int64), count)[1:]])


def placing_errors(network, proposed):
    """Of the proposed and the median random placing, by least squares on noisy bursts in a wrong model."""
    rng, nodes = np.random.default_rng(2), network.junctions
    day = Day(network, nodes)
    known = day.bursts(HOURS[:1], nodes, np.array([8.0]))[0][0, :, 0]
    true = replace(day, resistance=rng.lognormal(0, RESISTANCE_ERROR, len(network.link_names)))
    seen = true.bursts(HOURS[:1], nodes, np.array([5.0, 12.0]))[0][:, :, 0]
    seen += rng.normal(0, NOISE_M, seen.shape)
    distance_m = node_distances_m(network, nodes)

    def mean_error_m(sensors):
        unit = known[:, sensors] / np.maximum(np.linalg.norm(known[:, sensors], axis=1, keepdims=True), 1e-9)
        return distance_m[nodes, (seen[..., sensors] @ unit.T).argmax(axis=-1)].mean()

    random_m = np.median([mean_error_m(rng.choice(nodes, len(proposed), False)) for _ in range(RANDOM_PLACINGS)])
    return {"sensors": len(proposed), "proposed_m": mean_error_m(proposed), "random_m": random_m}


def main():
    network = read_network(real_data() / "networks" / "ky6.inp")
    placed = proposed_nodes(network, 21)
    town = read_network(real_data() / "ltown" / "L-TOWN.inp")
    placings = [{"network": "ky6"} | placing_errors(network, placed)] + [
        {"network": name} | placing_errors(model, proposed_nodes(model, count))
        for name, model in (("ky6", network), ("L-Town", town))
        for count in (10, 5)
    ]
    print_table("Mean error along the mains, by placing", placings)

    runs = {
        "default": trial(network, placed, PASSES),
        "as published": trial(network, placed, PASSES, published=True),
    }
    print_table("21 sensors, no noise", [{"network": name} | figures(*run) for name, run in runs.items()])
    studies = {
        "21 sensors, 6 sizes": trial(network, placed, STUDY_PASSES),
        "14 sensors": trial(network, placed[:14], STUDY_PASSES),
        "7 sensors": trial(network, placed[:7], STUDY_PASSES),
        "21 spread evenly": trial(network, spread(network, network.junctions, 21).nodes, STUDY_PASSES),
        "3 sizes": trial(network, placed, STUDY_PASSES, sizes=3),
        "2 sizes": trial(network, placed, STUDY_PASSES, sizes=2),
        "noise": trial(network, placed, STUDY_PASSES, noise_m=NOISE_M),
        "noise, wrong model": trial(network, placed, STUDY_PASSES, noise_m=NOISE_M, wrong=RESISTANCE_ERROR),
    }
    print_table("Studies, with less training", [{"study": name} | figures(*run) for name, run in studies.items()])

    figure, (place, size) = plt.subplots(1, 2, figsize=(12, 5), layout="constrained")
    for name, ((error_m, error_lps), *_) in (runs | studies).items():
        width = 2.5 if name in runs else 1.0
        place.ecdf(error_m.max(axis=1), label=name, linewidth=width)
        size.ecdf(error_lps, linewidth=width)
    place.set(
        xlim=(0, 1500), xlabel="Error on the worse axis (m)", ylabel="Share of all junctions' bursts", title="Place"
    )
    size.set(xlim=(0, 4), xlabel="Error (L/s)", title="Size")
    place.legend()
    figure.savefig(output_path("mlp.png"))
    published = {f"published_{key}": value for key, value in figures(*runs["as published"]).items()}
    ratio = max(placing["proposed_m"] / placing["random_m"] for placing in placings)
    print_summary(**figures(*runs["default"]), **published, placing_ratio=ratio)


if __name__ == "__main__":
    main()
