"""The paper's neural networks, from encoded traces to a burst's x, y and flow (Manzi et al. 2019, section 2.3)."""

import warnings

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Array, Arrays, Indices
from burstwatch.perceptron import regress
from burstwatch.transient.groups import find_groups, group_of

LAYERS = (20, 40, 20)
EPOCHS, LEAST_GAIN = 500, 1e-8
COMPONENTS = 60  # of the inputs: 16 loggers give 96,000 pressures, and a library only hundreds of bursts
PENALTIES = (0.03, 1.0)  # on the weights; the validation bursts choose


def fit_patterns(inputs: NDArray, outputs: Array, training: Indices, validation: Indices, hybrid: bool) -> Arrays:
    """`outputs` are rows of (x, y, flow). The hybrid has one network for each group, and otherwise there is one."""
    model = _components(inputs[training])
    reduced = _reduced(model, inputs)
    group = np.zeros(len(inputs), dtype=np.int64)
    if hybrid:
        model["neurons"], model["centres"] = find_groups(reduced[training])
        group = group_of(reduced, model["neurons"], model["centres"])
    for n in np.unique(group[training]):
        taught, checked = training[group[training] == n], validation[group[validation] == n]
        checked = checked if len(checked) else taught
        tries = [_fit_network(reduced[taught], outputs[taught], penalty) for penalty in PENALTIES]
        errors = [_miss(regress(weights, reduced[checked]), outputs[checked]).mean() for weights in tries]
        model |= {f"{n}/{name}": array for name, array in tries[int(np.argmin(errors))].items()}
    return model | {"error": np.array(_miss(estimate(model, inputs[validation]), outputs[validation]).mean())}


def estimate(model: Arrays, inputs: NDArray) -> Array:
    """Rows of (x, y, flow)."""
    reduced, outputs = _reduced(model, inputs), np.empty((len(inputs), 3))
    group = group_of(reduced, model["neurons"], model["centres"]) if "neurons" in model else np.zeros(len(inputs), int)
    for n in np.unique(group):
        weights = {name.removeprefix(f"{n}/"): array for name, array in model.items()}
        outputs[group == n] = regress(weights, reduced[group == n])
    return outputs


def _miss(estimated: Array, true: Array) -> Array:
    return np.hypot(*(estimated - true)[:, :2].T)


def _components(inputs: NDArray) -> dict[str, NDArray]:
    """The principal components of the standardised inputs, from the bursts' Gram matrix, which is the smaller."""
    centre, spread = inputs.mean(axis=0), inputs.std(axis=0)
    spread = np.maximum(spread, 1e-2 * np.median(spread) + 1e-9)
    standard = (inputs - centre) / spread
    variance, vectors = np.linalg.eigh(standard @ standard.T)
    kept = np.flatnonzero(variance > 1e-6 * variance[-1])[-COMPONENTS:]
    # Halfway to whitening: the small components tell neighbours apart, but are the first that noise spoils.
    scale = (variance[kept] ** 3 * variance[-1] / len(inputs) ** 2) ** 0.25
    return {"centre": centre, "axes": (standard.T @ vectors[:, kept] / scale / spread[:, None]).astype(np.float32)}


def _reduced(model: Arrays, inputs: NDArray) -> Array:
    return (inputs @ model["axes"] - model["centre"] @ model["axes"]).astype(float)


def _fit_network(inputs: Array, outputs: Array, penalty: float) -> Arrays:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPRegressor

    mean, output_mean, output_scale = inputs.mean(axis=0), outputs.mean(axis=0), outputs.std(axis=0) + 1e-12
    model = MLPRegressor(
        hidden_layer_sizes=LAYERS, solver="lbfgs", alpha=penalty, max_iter=EPOCHS, tol=LEAST_GAIN, random_state=0
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the epochs are a budget
        model.fit(inputs - mean, (outputs - output_mean) / output_scale)
    weights = {"mean": mean, "scale": np.ones(1), "output_mean": output_mean, "output_scale": output_scale}
    for n, (weight, bias) in enumerate(zip(model.coefs_, model.intercepts_, strict=True)):
        weights |= {f"weight{n}": weight, f"bias{n}": bias}
    return weights
