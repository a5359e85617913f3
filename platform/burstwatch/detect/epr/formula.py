"""An EPR formula: a sum of terms, each a coefficient times a product of powers of the inputs (eq. 1).

A structure is the formula without its coefficients: a (terms, inputs) array of exponents, counted in halves.
"""

from collections.abc import Sequence

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.compiled import compiled

MAX_TERMS = 3
MAX_HALVES = 8  # exponents run from -4 to 4 by 0.5


def terms(structure: Indices, inputs: Array) -> Array:
    """The value of each term for (inputs, hours) of positive inputs, as (terms, hours)."""
    return _terms(structure, np.ascontiguousarray(inputs))


@compiled
def _terms(structure: Indices, inputs: Array) -> Array:
    """By multiplying, which is many times quicker than a general power."""
    values = np.ones((len(structure), inputs.shape[1]))
    for term in range(len(structure)):
        for gene in range(len(inputs)):
            value, base, halves = values[term], inputs[gene], structure[term, gene]
            if halves % 2:
                for hour in range(len(value)):
                    value[hour] *= np.sqrt(base[hour])
            for _ in range(halves // 2):
                for hour in range(len(value)):
                    value[hour] *= base[hour]
            for _ in range(-(halves // 2)):
                for hour in range(len(value)):
                    value[hour] /= base[hour]
    return values


def fitted(structure: Indices, inputs: Array, target: Array, cases: Sequence[Indices]) -> tuple[Array, float]:
    """Least squares for each case on its own, as (cases, terms), and the CoD of all of them."""
    values, by_case, error = terms(structure, inputs).T, [], 0.0
    for case in cases:
        columns, wanted = values[case], target[case]
        by_case.append(np.linalg.lstsq(columns, wanted, rcond=1e-6)[0])
        residuals = columns @ by_case[-1] - wanted
        error += float(residuals @ residuals)
    return np.array(by_case), float(1 - error / variation(target, cases))


def variation(target: Array, cases: Sequence[Indices]) -> float:
    """The denominator of the CoD (eq. 2)."""
    values, counts = target[np.concatenate(cases)], np.array([len(case) for case in cases])
    means = np.add.reduceat(values, np.cumsum(counts) - counts) / counts
    departures = values - np.repeat(means, counts)
    return float(max(departures @ departures, 1e-12 * (values @ values), 1e-300))


def predictions(structure: Indices, inputs: Array, by_case: Array) -> Array:
    """What each case's coefficients predict, as (cases, hours)."""
    return _weighted_sums(by_case, terms(structure, inputs))


@compiled
def _weighted_sums(by_case: Array, values: Array) -> Array:
    sums = np.zeros((len(by_case), values.shape[1]))
    for case in range(len(by_case)):
        for term in range(len(values)):
            total, coefficient, value = sums[case], by_case[case, term], values[term]
            for hour in range(len(total)):
                total[hour] += coefficient * value[hour]
    return sums


def as_text(structure: Indices, names: Sequence[str]) -> str:
    def factor(name: str, halves: int) -> str:
        return name if halves == 2 else f"{name}^{halves / 2:g}"

    return " + ".join(
        " * ".join([f"a{number}", *(factor(name, halves) for name, halves in zip(names, term, strict=True) if halves)])
        for number, term in enumerate(structure, 1)
    )
