"""Leak laws. Equation numbers are those of Menapace et al. (2020), Applied Sciences 10, 8219.

No leak draws water in: at or below zero pressure its flow is 0.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from burstwatch.arrays import Array, Indices

G = 9.81  # m/s2
WATER_DENSITY = 1000.0  # kg/m3


@dataclass(frozen=True, eq=False)
class Leaks:
    """Leaks at nodes, each of flow = coefficient p^exponent + widening p^1.5, in m3/s with p in metres.

    The last axis counts the leaks that run at once. Any axes before it count snapshots, and broadcast.
    An exponent of 0 gives a fixed draw at any pressure.
    """

    node: Indices
    coefficient: Array
    exponent: float = 0.5
    widening: Array = field(default_factory=lambda: np.zeros(1))

    def flow_m3s(self, pressure_m: ArrayLike) -> Array:
        pressure_m = np.maximum(pressure_m, 0.0)
        return self.coefficient * pressure_m**self.exponent + self.widening * pressure_m**1.5


@dataclass(frozen=True, eq=False)
class Background:
    """Seepage all along the pipes: coefficient p^exponent, in m3/s for each metre of pipe (eq. 13)."""

    coefficient: Array  # the last axis counts links, or has one value for all
    exponent: float


def cracks(node: ArrayLike, area_m2: ArrayLike, slope_m2_per_m: ArrayLike, cd: float) -> Leaks:
    """Cracks that widen with pressure: flow = Cd sqrt(2g) (A0 p^0.5 + m p^1.5).

    This is eq. 14 without its outer square root, which is a misprint.
    """
    orifice = cd * np.sqrt(2 * G)
    return Leaks(np.atleast_1d(node), orifice * np.atleast_1d(area_m2), 0.5, orifice * np.atleast_1d(slope_m2_per_m))


def longitudinal_slope(crack_m: Array, diameter_m: Array, wall_m: Array, elasticity_pa: Array) -> Array:
    """The m2 that a crack along the pipe opens for each metre of pressure (eq. 15)."""
    shape = 2.93157 * diameter_m**0.3379 * crack_m**4.80 * 10 ** (0.5997 * np.log10(crack_m) ** 2)
    return shape * WATER_DENSITY * G / (elasticity_pa * wall_m**1.746)


def spiral_slope(crack_m: Array, diameter_m: Array, wall_m: Array, elasticity_pa: Array, stress_pa: Array) -> Array:
    """The same for a spiral crack, under a longitudinal stress (eq. 16)."""
    shape = 3.7714 * diameter_m**0.178569 * crack_m**6.051 * 10 ** (1.05 * np.log10(crack_m) ** 2)
    return shape * stress_pa**0.0928 * WATER_DENSITY * G / (elasticity_pa * wall_m**1.6795)


def circumferential_slope(
    crack_m: Array, diameter_m: Array, wall_m: Array, elasticity_pa: Array, stress_pa: Array
) -> Array:
    """The same for a crack around the pipe (eq. 17, whose constant is misprinted)."""
    shape = 1.64802e-5 * crack_m**4.87992662 * 10 ** (0.82763163 * np.log10(crack_m) ** 2) / diameter_m**0.186376316
    return shape * stress_pa**1.09182555 * WATER_DENSITY * G / (elasticity_pa * wall_m**0.33824224)
