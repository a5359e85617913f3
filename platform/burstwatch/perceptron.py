"""Multi-layer perceptrons that scikit-learn trains and plain arrays then hold, so that no upgrade can strand them."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from burstwatch.arrays import Array, Arrays, Indices
from burstwatch.progress import progress

LAYERS = (45, 40, 45)  # Capelo et al. 2021, section 4.2
ARCHITECTURES = tuple((5 * k + 5, 5 * k, 5 * k + 5) for k in range(1, 10))  # which its search tries, section 2.3
VALIDATION, NEARLY = 0.1, 0.01  # the share of examples that a search keeps back; a merit this near the best is as good
BATCH = 256
# Adam's step, and the share of the passes made at it: the smaller ones settle what the first has found.
SCHEDULE = ((6e-3, 0.6), (1.5e-3, 0.25), (3e-4, 0.15))

Layers = tuple[int, int, int]


def fit_regressor(inputs: Array, outputs: Array, passes: int, sizes: Layers = LAYERS) -> Arrays:
    from sklearn.neural_network import MLPRegressor

    mean, scale = outputs.mean(axis=0), np.maximum(outputs.std(axis=0), 1e-9)
    layers = _fit(MLPRegressor, inputs, ((outputs - mean) / scale).astype(np.float32).squeeze(), passes, sizes)
    return {**layers, "output_mean": mean, "output_scale": scale}


def regress(weights: Arrays, inputs: Array) -> Array:
    return _forward(weights, inputs) * weights["output_scale"] + weights["output_mean"]


def fit_classifier(inputs: Array, labels: Indices, passes: int, sizes: Layers = LAYERS) -> Arrays:
    from sklearn.neural_network import MLPClassifier

    return {**_fit(MLPClassifier, inputs, labels, passes, sizes), "classes": np.unique(labels)}


def classify(weights: Arrays, inputs: Array, classes: int) -> Array:
    """Rows of probabilities; 0 for a class that training never saw."""
    score, known = _forward(weights, inputs), weights["classes"]
    if score.shape[1] == 1:  # of two classes, scikit-learn scores only the second
        score = np.hstack([np.zeros_like(score), score])[:, : len(known)]
    probability = np.zeros((len(inputs), classes))
    probability[:, known] = softmax(score, axis=1)
    return probability


def search_classifier(inputs: Array, labels: Indices, passes: int) -> dict[Layers, float]:
    """For each architecture, the share of the examples that are kept back for which it names the right class."""
    kept = np.random.default_rng(0).random(len(labels)) < VALIDATION
    merits = {}
    with progress("Trying architectures", len(ARCHITECTURES)) as advance:
        for sizes in ARCHITECTURES:
            weights = fit_classifier(inputs[~kept], labels[~kept], passes, sizes)
            merits[sizes] = float(
                np.mean(classify(weights, inputs[kept], labels.max() + 1).argmax(axis=1) == labels[kept])
            )
            advance(1)
    return merits


def smallest_good(merits: Mapping[Layers, float]) -> Layers:
    return next(sizes for sizes, merit in merits.items() if merit >= max(merits.values()) - NEARLY)


def _fit(kind: Any, inputs: Array, targets: NDArray[Any], passes: int, sizes: Layers = LAYERS) -> Arrays:
    from sklearn.exceptions import ConvergenceWarning

    mean, scale = inputs.mean(axis=0), np.maximum(inputs.std(axis=0), 1e-9)
    model = kind(hidden_layer_sizes=sizes, batch_size=min(BATCH, len(inputs)), random_state=0)
    model.set_params(warm_start=True, n_iter_no_change=passes)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the passes are a budget
        for step, share in SCHEDULE:
            model.set_params(learning_rate_init=step, max_iter=max(round(share * passes), 1))
            model.fit(((inputs - mean) / scale).astype(np.float32), targets)
    layers = {f"weight{n}": weight for n, weight in enumerate(model.coefs_)}
    return layers | {f"bias{n}": bias for n, bias in enumerate(model.intercepts_)} | {"mean": mean, "scale": scale}


def _forward(weights: Arrays, inputs: Array) -> Array:
    signal = (inputs - weights["mean"]) / weights["scale"]
    for layer in range(len(LAYERS)):
        signal = np.maximum(signal @ weights[f"weight{layer}"] + weights[f"bias{layer}"], 0)
    return signal @ weights[f"weight{len(LAYERS)}"] + weights[f"bias{len(LAYERS)}"]
