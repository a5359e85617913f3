"""Many snapshots through one block: WIDTH scenarios at a time, and each scenario's steps in turn."""

from typing import NamedTuple

import numpy as np

from burstwatch.arrays import Array, Indices
from burstwatch.hydraulics.block import Block
from burstwatch.hydraulics.compiling import compiled, entry_point
from burstwatch.hydraulics.inputs import Inputs, prepare
from burstwatch.hydraulics.lanes import (
    WIDTH,
    Lanes,
    lane_of,
    splat,
)
from burstwatch.hydraulics.newton import System, converge


class Outputs(NamedTuple):
    """The elements to keep, and arrays of (scenario, step, kept element) to keep them in."""

    nodes: Indices
    links: Indices
    devices: Indices
    outlets: Indices
    head: Array
    flow: Array
    position: Array
    drawn: Array
    iterations: Indices


def new_outputs(grid: tuple[int, int], nodes: Indices, links: Indices, devices: Indices, outlets: Indices) -> Outputs:
    """For this many scenarios and steps, all of them as yet unsolved."""
    wanted = (nodes, links, devices, outlets)
    head, flow, position, drawn = (np.full((*grid, len(elements)), np.nan) for elements in wanted)
    return Outputs(*wanted, head, flow, position, drawn, np.zeros(grid, dtype=np.int64))


@entry_point
def solve_scenarios(
    system: System, inputs: Inputs, outputs: Outputs, block: Block, begin: int, stop: int, tolerance_m: float
) -> None:
    for first in range(begin, stop, WIDTH):
        iterations = splat(0.0)
        for step in range(outputs.iterations.shape[1]):
            prepare(system, inputs, block, first, stop - 1, step, iterations > 0.0)
            iterations = converge(system, block, iterations >= 0.0, tolerance_m)
            keep(block, outputs, first, stop, step, iterations)


@compiled
def keep(block: Block, outputs: Outputs, first: int, stop: int, step: int, iterations: Lanes) -> None:
    """Write one step of the scenarios from `first` on."""
    for lane in range(min(WIDTH, stop - first)):
        scenario, count = first + lane, int(lane_of(iterations, lane))
        outputs.iterations[scenario, step] = count
        _keep(block.head, outputs.nodes, lane, count > 0, outputs.head[scenario, step])
        _keep(block.flow, outputs.links, lane, count > 0, outputs.flow[scenario, step])
        _keep(block.position, outputs.devices, lane, count > 0, outputs.position[scenario, step])
        _keep(block.drawn, outputs.outlets, lane, count > 0, outputs.drawn[scenario, step])


@compiled
def _keep(rows: Array, wanted: Indices, lane: int, solved: bool, kept: Array) -> None:
    for k in range(len(wanted)):
        kept[k] = rows[wanted[k], lane] if solved else np.nan
