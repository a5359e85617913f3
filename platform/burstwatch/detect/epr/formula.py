"""An EPR formula: a sum of terms, each a coefficient times a product of powers of the inputs (eq. 1).

A structure is the formula without its coefficients: a (terms, inputs) array of exponents, counted in halves.
"""

from collections.abc import Sequence

import numpy as np

from burstwatch.arrays import Array, Indices

MAX_TERMS = 3
MAX_HALVES = 8  # exponents run from -4 to 4 by 0.5


def terms(structure: Indices, inputs: Array) -> Array:
    """The value of each term for (inputs, hours) of positive inputs, as (terms, hours)."""
    return np.array([np.prod(inputs[term != 0] ** (term[term != 0, None] / 2), axis=0) for term in structure])


def coefficients(structure: Indices, inputs: Array, target: Array, cases: Sequence[Indices]) -> Array:
    """Least squares for each case on its own, as (cases, terms)."""
    columns = terms(structure, inputs).T
    return np.array([np.linalg.lstsq(columns[case], target[case], rcond=1e-6)[0] for case in cases])


def predictions(structure: Indices, inputs: Array, by_case: Array) -> Array:
    """What each case's coefficients predict, as (cases, hours)."""
    return (by_case[:, :, None] * terms(structure, inputs)).sum(axis=1)


def as_text(structure: Indices, names: Sequence[str]) -> str:
    def factor(name: str, halves: int) -> str:
        return name if halves == 2 else f"{name}^{halves / 2:g}"

    return " + ".join(
        " * ".join([f"a{number}", *(factor(name, halves) for name, halves in zip(names, term, strict=True) if halves)])
        for number, term in enumerate(structure, 1)
    )
