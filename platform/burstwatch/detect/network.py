"""The trained network of the default detector. `make train-detector` makes its weights.

An LSTM reads each hour's inputs and keeps a memory of the district. Two small perceptrons read that memory: one says
at each reading what has just happened, and the other what has become of an open alarm.
"""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Array, Arrays
from burstwatch.compiled import compiled

Floats = NDArray[np.floating[Any]]  # The sums are in single precision.


@cache
def weights() -> Arrays:
    with (files("burstwatch.detect") / "weights.npz").open("rb") as file:
        return {name: np.ascontiguousarray(array, np.float32) for name, array in np.load(file).items()}


def remember(inputs: Floats, before: Floats | None = None) -> Floats:
    """(hour, 2, unit): the LSTM's output and its cells after each hour. `before` is the same for the hour before."""
    recurrent = weights()["memory.recurrent"]
    before = np.zeros((2, len(recurrent)), np.float32) if before is None else before
    embedded = _layer(inputs, *_parameters("embedding"), 0.0)
    return _lstm(_layer(embedded, *_parameters("memory"), -np.inf), recurrent, before)


def decide(head: str, memory: Floats, inputs: Floats) -> Array:
    """(row, class): the probabilities that the perceptron `head` gives, for rows of the LSTM's output and of inputs."""
    return _perceptron(np.concatenate((memory, inputs), axis=1, dtype=np.float32), *_head(head))


def logit(probability: Array | float) -> Array:
    """The log odds, of a probability that is first kept clear of 0 and 1."""
    clear = np.minimum(np.maximum(probability, 1e-9), 1 - 1e-9)
    return np.asarray(np.log(clear / (1 - clear)))


def expit(log_odds: Any) -> Any:
    """The probability."""
    return (1 + np.tanh(log_odds / 2)) / 2


@cache
def _parameters(layer: str) -> tuple[Floats, Floats]:
    return weights()[f"{layer}.weight"], weights()[f"{layer}.bias"]


@cache
def _head(name: str) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
    """The weights of its three layers, and their biases."""
    matrices, biases = zip(*(_parameters(f"{name}.{layer}") for layer in range(3)), strict=True)
    return matrices, biases


@compiled
def _perceptron(inputs: Floats, matrices: tuple[Floats, ...], biases: tuple[Floats, ...]) -> Array:
    """Layers with rectifiers, and then a softmax."""
    outputs = inputs
    for layer in range(len(matrices)):
        outputs = _layer(outputs, matrices[layer], biases[layer], 0.0 if layer < len(matrices) - 1 else -np.inf)
    probabilities = np.empty(outputs.shape)
    for row in range(len(outputs)):
        highest, total = -np.inf, 0.0
        for column in range(outputs.shape[1]):
            highest = max(highest, outputs[row, column])
        for column in range(outputs.shape[1]):
            probabilities[row, column] = np.exp(outputs[row, column] - highest)
            total += probabilities[row, column]
        for column in range(outputs.shape[1]):
            probabilities[row, column] /= total
    return probabilities


@compiled
def _layer(inputs: Floats, matrix: Floats, bias: Floats, floor: float) -> Floats:
    """(row, output). With a `floor` of 0 the outputs are rectified."""
    if len(inputs) and inputs.shape[1] != len(matrix):
        raise ValueError("The inputs are not those that the network was trained on.")
    outputs = np.zeros((len(inputs), len(bias)), np.float32)
    for row in range(len(inputs)):
        output = outputs[row]
        _add_product(output, inputs[row], matrix)
        for column in range(len(bias)):
            output[column] = max(output[column] + bias[column], np.float32(floor))
    return outputs


@compiled
def _add_product(total: Floats, vector: Floats, matrix: Floats) -> None:
    """Four rows are taken at a time, so that `total` is read and written a quarter as often."""
    fours = len(vector) // 4
    for four in range(fours):
        row = 4 * four
        a, b, c, d = vector[row], vector[row + 1], vector[row + 2], vector[row + 3]
        first, second, third, fourth = matrix[row], matrix[row + 1], matrix[row + 2], matrix[row + 3]
        for column in range(len(total)):
            total[column] += a * first[column] + b * second[column] + c * third[column] + d * fourth[column]
    for row in range(4 * fours, len(vector)):
        factor, last = vector[row], matrix[row]
        for column in range(len(total)):
            total[column] += factor * last[column]


@compiled
def _lstm(drives: Floats, recurrent: Floats, before: Floats) -> Floats:
    """`drives` is the inputs' part of the four gates, in PyTorch's order: input, forget, cell and output."""
    units = before.shape[1]
    states = np.empty((len(drives), 2, units), np.float32)
    half = np.float32(0.5)
    for hour in range(len(drives)):
        gates = drives[hour]
        _add_product(gates, before[0], recurrent)
        let_in, kept, new, let_out = gates[:units], gates[units:], gates[2 * units :], gates[3 * units :]
        output, cell, old_cell = states[hour, 0], states[hour, 1], before[1]
        for unit in range(units):
            new[unit] += new[unit]
        for gate in range(len(gates)):
            gates[gate] = half + half * _tanh(half * gates[gate])  # the logistic function
        for unit in range(units):
            cell[unit] = kept[unit] * old_cell[unit] + let_in[unit] * (new[unit] - half) / half
        for unit in range(units):
            output[unit] = let_out[unit] * _tanh(cell[unit])
        before = states[hour]
    return states


@compiled
def _tanh(x: np.float32) -> np.float32:
    """To within 1e-6, in arithmetic that vectorises, which the C library's does not.

    Lambert's continued fraction gives the tangent of a quarter of `x`, and the angle is then doubled twice.
    """
    one, four = np.float32(1), np.float32(4)
    quarter = min(max(x, np.float32(-8)), np.float32(8)) / four
    square = quarter * quarter
    above = quarter * (np.float32(945) + square * (np.float32(105) + square))
    below = np.float32(945) + square * (np.float32(420) + square * np.float32(15))
    tangent = above / below
    squared = tangent * tangent
    return four * tangent * (one + squared) / (one + squared * (np.float32(6) + squared))
