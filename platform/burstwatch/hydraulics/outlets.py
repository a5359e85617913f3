"""Outflows that depend on pressure: demands, emitters, background leakage and leaks.

Each is flow = coefficient x^exponent, where x = (head - datum) / span is kept above 0, and for a demand below 1.
"""

from typing import NamedTuple

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.block import Block
from burstwatch.hydraulics.compiling import compiled, inlined
from burstwatch.hydraulics.lanes import (
    WIDTH,
    LaneMask,
    Lanes,
    add_to,
    at_least,
    at_most,
    lane_of,
    load,
    splat,
    sqrt,
    store,
    where,
    with_lane,
)
from burstwatch.hydraulics.powers import power

DAMP = 1e-12  # the least x at which a law is linearised: a square root is vertical at 0
FULL = 1 - 1e-9  # the share of a request that counts as all of it, given the error of `power`


class Outlets(NamedTuple):
    """In order: the demands, the emitters and background leakage, and the leaks."""

    demands: int
    shared: int  # the outlets before the leaks are at the same node in every lane
    node: Indices  # of the shared outlets
    minimum_m: Array  # the datum, above the node's elevation
    span_m: Array
    cap: Array
    exponent: Array
    elevation_m: Array  # of every node


@inlined
def _raised(x: Lanes, exponent: float) -> Lanes:
    if exponent == 0.5:
        return sqrt(x)
    return x * x if exponent == 2 else power(x, exponent)


@inlined
def _tangent(x: Lanes, drawn: Lanes, coefficient: Lanes, exponent: float, cap: float) -> tuple[Lanes, Lanes]:
    """The flow at x, and its slope, on a tangent to the law.

    A tangent at x to a concave or capped law can overshoot into the dry range and back for ever. The tangent at the
    flow now drawn does not, so that one is taken, as EPANET does.
    """
    touch = x
    full = x > cap
    if exponent < 1 or cap < np.inf:
        flowing = drawn > 0.0
        share = where(flowing, drawn / coefficient, 1.0)
        touch = where(flowing, _raised(share, 1 / exponent), x)
        full = full & (share >= FULL)
    wet = touch > 0.0
    touch = at_most(at_least(touch, DAMP), cap)
    flow = where(wet, coefficient * _raised(touch, exponent), 0.0)
    slope = where(full, 0.0, exponent * flow / touch)
    return flow + slope * (x - touch), slope


@inlined
def _at_outlet(outlets: Outlets, block: Block, values: Array, k: int) -> Lanes:
    if k < outlets.shared:
        return load(values, outlets.node[k])
    gathered = splat(0.0)
    for lane in range(WIDTH):
        gathered = with_lane(gathered, values[block.outlet_node[k, lane], lane], lane)
    return gathered


@compiled
def linearise_outlets(outlets: Outlets, block: Block) -> Lanes:
    """Add the outlets to the linear system. Gives the sum of the squares of the m3/s by which they miss their laws."""
    squares = splat(0.0)
    for k in range(len(outlets.exponent)):
        drawn, coefficient = load(block.drawn, k), load(block.coefficient, k)
        if outlets.exponent[k] == 0:
            wanted, slope = coefficient, splat(0.0)
        else:
            per_m = 1 / outlets.span_m[k]
            x = (_at_outlet(outlets, block, block.head, k) - load(block.datum, k)) * per_m
            wanted, slope = _tangent(x, drawn, coefficient, outlets.exponent[k], outlets.cap[k])
            slope *= per_m
        store(block.wanted, k, wanted)
        store(block.slope, k, slope)
        squares += (wanted - drawn) * (wanted - drawn)
        if k < outlets.shared:
            add_to(block.rise, outlets.node[k], -wanted)
            add_to(block.matrix, outlets.node[k], slope)
        else:
            for lane in range(WIDTH):
                block.rise[block.outlet_node[k, lane], lane] -= lane_of(wanted, lane)
                block.matrix[block.outlet_node[k, lane], lane] += lane_of(slope, lane)
    return squares


@compiled
def advance_outlets(outlets: Outlets, block: Block, live: LaneMask) -> None:
    for k in range(len(outlets.exponent)):
        drawn = load(block.wanted, k) + load(block.slope, k) * _at_outlet(outlets, block, block.rise, k)
        store(block.drawn, k, where(live, drawn, load(block.drawn, k)))
