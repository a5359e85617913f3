"""Logarithms and powers of lanes, to about 1e-10. The C library's work on one number at a time."""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from burstwatch.hydraulics.compiling import inlined
from burstwatch.hydraulics.lanes import Lanes, low_bits_as_exponent, split_float

ROOT_2 = float(np.sqrt(2))
ROUNDER = 1.5 * 2.0**52 + 1023  # adding it rounds to an integer, and leaves that in the low bits as an exponent field

# For s = (m - sqrt 2) / (m + sqrt 2), log2(m) = 1/2 + s * 2 artanh(s) / (s ln 2), whose last factor is smooth in s^2.
L0, L1, L2, L3, L4 = (
    Chebyshev.interpolate(lambda z: 2 / np.log(2) * np.arctanh(z**0.5) / z**0.5, 4, domain=[0, (3 - 2 * ROOT_2) ** 2])
    .convert(kind=Polynomial)
    .coef
)
E0, E1, E2, E3, E4, E5, E6, E7 = Chebyshev.interpolate(np.exp2, 7, domain=[-0.5, 0.5]).convert(kind=Polynomial).coef


@inlined
def log2(x: Lanes) -> Lanes:
    """For x above 0. The polynomials are grouped by Estrin's scheme, whose parts the processor can overlap."""
    mantissa, exponent = split_float(x)
    s = (mantissa - ROOT_2) / (mantissa + ROOT_2)
    z = s * s
    z2 = z * z
    return (exponent + 0.5) + s * ((L0 + L1 * z) + z2 * (L2 + L3 * z + L4 * z2))


@inlined
def exp2(x: Lanes) -> Lanes:
    """For x within 1,000 of 0."""
    rounded = x + ROUNDER
    r = x - (rounded - ROUNDER)
    r2 = r * r
    fraction = (E0 + E1 * r) + r2 * (E2 + E3 * r) + r2 * r2 * ((E4 + E5 * r) + r2 * (E6 + E7 * r))
    return fraction * low_bits_as_exponent(rounded)


@inlined
def power(x: Lanes, exponent: float) -> Lanes:
    """For x above 0."""
    return exp2(exponent * log2(x))
