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
    used = structure.any(axis=0)
    return np.exp((structure[:, used, None] / 2 * np.log(inputs[used])).sum(axis=1))


def fitted(structure: Indices, inputs: Array, target: Array, cases: Sequence[Indices]) -> tuple[Array, float]:
    """Least squares for each case on its own, as (cases, terms), and the CoD of all of them."""
    columns = np.split(terms(structure, inputs[:, np.concatenate(cases)]).T, np.cumsum([*map(len, cases)])[:-1])
    pairs = [(its, target[case]) for its, case in zip(columns, cases, strict=True)]
    by_case = np.array([np.linalg.lstsq(its, wanted, rcond=1e-6)[0] for its, wanted in pairs])
    error = sum(((its @ found - wanted) ** 2).sum() for (its, wanted), found in zip(pairs, by_case, strict=True))
    return by_case, float(1 - error / variation(target, cases))


def variation(target: Array, cases: Sequence[Indices]) -> float:
    """The denominator of the CoD (eq. 2)."""
    spread = sum(((target[case] - target[case].mean()) ** 2).sum() for case in cases)
    return float(max(spread, 1e-12 * (target[np.concatenate(cases)] ** 2).sum(), 1e-300))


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
