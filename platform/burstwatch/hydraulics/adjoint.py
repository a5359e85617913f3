"""Adjoint solves.

A reading y = c . x of the heads x, where J dx = s, changes by (J^-T c) . s for any source s. So one solve with the
transposed matrix serves every node and link. All lanes hold the same snapshot, and each takes one sensor.
"""

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.block import Block
from burstwatch.hydraulics.compiling import compiled, entry_point
from burstwatch.hydraulics.devices import PRV, follows_friction
from burstwatch.hydraulics.elimination import factorise, substitute
from burstwatch.hydraulics.inputs import Inputs, prepare
from burstwatch.hydraulics.lanes import WIDTH, any_lane, lane_of, load, splat, store, where
from burstwatch.hydraulics.newton import System, converge
from burstwatch.hydraulics.positions import ACTIVE
from burstwatch.hydraulics.pressure_valves import HOLD_CONDUCTANCE, echo, is_holding

MAX_SWEEPS = 2000
NEGLIGIBLE_SHARE = 1e-9  # of the first sweep


@entry_point
def solve_adjoints(
    system: System,
    inputs: Inputs,
    block: Block,
    nodes: Indices,
    links: Indices,
    leak: Array,
    resistance: Array,
    tolerance_m: float,
) -> None:
    """Fill `leak` and `resistance`, which are arrays of (scenario, step, sensor, element)."""
    for scenario in range(leak.shape[0]):
        iterations = splat(0.0)
        for step in range(leak.shape[1]):
            prepare(system, inputs, block, scenario, scenario, step, iterations > 0.0)
            iterations = converge(system, block, iterations >= 0.0, tolerance_m)
            factorise(system.plan, block.matrix)
            _flow_lost_to_resistance(system, block)
            blank = 0.0 if lane_of(iterations, 0) else np.nan
            for first in range(0, leak.shape[2], WIDTH):
                _solve_transposed(system, block, nodes, links, first)
                _keep(system, block, blank, leak[scenario, step, first:], resistance[scenario, step, first:])
            for k in range(len(links)):  # a link's own resistance also acts on its flow directly
                resistance[scenario, step, len(nodes) + k, links[k]] -= block.loss[links[k], 0]


@compiled
def _flow_lost_to_resistance(system: System, block: Block) -> None:
    """Put in `loss` the flow that each link loses, at fixed heads, for each unit of log resistance."""
    for link in range(len(block.loss)):
        drop = load(block.head, system.start[link]) - load(block.head, system.end[link])
        lost = load(block.gradient, link) * (load(block.loss, link) + drop)
        store(block.loss, link, where(load(block.scale, link) > 0.0, lost, 0.0))
    for k in range(len(system.devices.link)):
        if not follows_friction(system.devices, block, k):
            store(block.loss, system.devices.link[k], 0.0)


@compiled
def _solve_transposed(system: System, block: Block, nodes: Indices, links: Indices, first: int) -> None:
    devices = system.devices
    for node in range(len(block.rise)):
        store(block.rise, node, 0.0)
    for lane in range(min(WIDTH, len(nodes) + len(links) - first)):
        if first + lane < len(nodes):
            block.rise[nodes[first + lane], lane] = 1.0
            continue
        link = links[first + lane - len(nodes)]
        block.rise[system.start[link], lane] += block.gradient[link, lane]
        block.rise[system.end[link], lane] -= block.gradient[link, lane]
        for k in devices.pressure_valves:
            if devices.link[k] == link and block.position[k, lane] == ACTIVE:
                block.rise[devices.held[k], lane] += -HOLD_CONDUCTANCE if devices.kind[k] == PRV else HOLD_CONDUCTANCE
    substitute(system.plan, block.matrix, block.rise)

    # Water drawn at a held node comes from its valve's other end, so the held node takes that end's adjoint.
    latest, total = block.rise, splat(0.0)
    for _ in range(MAX_SWEEPS):
        size = splat(0.0)
        for k in devices.pressure_valves:
            passed = where(is_holding(block, k), load(latest, devices.other[k]), 0.0)
            store(block.owed, k, HOLD_CONDUCTANCE * passed)
            size += abs(passed)
        total += size
        if not any_lane(size > NEGLIGIBLE_SHARE * total):
            break
        echo(system.plan, devices, block, devices.held)
        latest = block.echo


@compiled
def _keep(system: System, block: Block, blank: float, leak: Array, resistance: Array) -> None:
    for lane in range(min(WIDTH, len(leak))):
        for node in range(len(block.rise)):
            leak[lane, node] = blank - block.rise[node, lane]
        for link in range(len(block.loss)):
            drop = block.rise[system.start[link], lane] - block.rise[system.end[link], lane]
            resistance[lane, link] = blank + block.loss[link, 0] * drop
