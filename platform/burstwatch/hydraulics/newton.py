"""Newton's method on one block: the global gradient algorithm (Todini and Pilati 1988), solved for increments."""

from typing import NamedTuple

from burstwatch.hydraulics.block import Block
from burstwatch.hydraulics.compiling import compiled
from burstwatch.hydraulics.devices import Devices, device_losses, release_dead_ends, review_positions
from burstwatch.hydraulics.elimination import Elimination, Table, factorise, substitute
from burstwatch.hydraulics.headloss import Friction, link_losses
from burstwatch.hydraulics.lanes import LaneMask, Lanes, add_to, any_lane, at_most, load, splat, sqrt, store, where
from burstwatch.hydraulics.outlets import Outlets, advance_outlets, linearise_outlets
from burstwatch.hydraulics.pressure_valves import hold_pressures, pass_through_valves

MAX_ITERATIONS = 200
VALVE_SWEEPS = 20  # for each iteration
METRES_PER_M3S = 1000.0  # in the residual, 1 L/s out of balance counts as 1 m of head
ROUNDING = 1e-13  # of the lowest head, which is hugely negative where a closed-off part has a fixed demand
MOST_ROUNDING_M = 1e-3
# Positions are reviewed on convergence. Before it heads are rough, and reviews that come too often make them flap.
EARLY_ITERATIONS, EARLY_REVIEW_EVERY, LATE_REVIEW_EVERY = 10, 2, 7
JOINT_ITERATIONS = 60  # devices that move together can undo each other for ever, so after this they move one at a time


class System(NamedTuple):
    """The equations of a network."""

    start: Table
    end: Table
    friction: Friction
    devices: Devices
    outlets: Outlets
    plan: Elimination


@compiled
def converge(system: System, block: Block, live: LaneMask, tolerance_m: float) -> Lanes:
    """Solve the live lanes from the flows and heads in them. Gives each lane's iterations, or 0 where it failed.

    A lane that has converged stands still while the others go on, so its result does not depend on theirs.
    """
    iterations, unbalanced_m3s, allowed_m = splat(0.0), splat(0.0), splat(tolerance_m)
    moved_at = splat(-1.0)
    for iteration in range(MAX_ITERATIONS + 1):
        residual_m = _linearise(system, block) + METRES_PER_M3S * unbalanced_m3s
        if iteration > 0:
            # The step after a move can be so large that its rounding leaves the flows out of balance.
            settled = (residual_m <= allowed_m) & (moved_at + 1.0 < iteration)
            every = EARLY_REVIEW_EVERY if iteration <= EARLY_ITERATIONS else LATE_REVIEW_EVERY
            due = live if iteration % every == 0 else live & settled
            moved = review_positions(system.devices, system.friction.minor, block, due, iteration > JOINT_ITERATIONS)
            stuck = due & ~moved & (settled | (moved_at + LATE_REVIEW_EVERY <= iteration))
            moved = moved | release_dead_ends(system.devices, block, stuck, settled)
            moved_at = where(moved, iteration, moved_at)
            done = live & settled & ~moved
            iterations = where(done, iteration, iterations)
            live = live & ~done & (residual_m >= 0.0)  # NaN never mends
            if iteration == MAX_ITERATIONS or not any_lane(live):
                break
            if any_lane(moved):
                _linearise(system, block)
        factorise(system.plan, block.matrix)
        substitute(system.plan, block.matrix, block.rise)
        negligible_m3s = tolerance_m / METRES_PER_M3S
        unbalanced_m3s = pass_through_valves(system.plan, system.devices, block, live, negligible_m3s, VALVE_SWEEPS)
        advance_outlets(system.outlets, block, live)
        allowed_m = tolerance_m + at_most(-ROUNDING * _advance(system, block, live), MOST_ROUNDING_M)
    return iterations


@compiled
def _linearise(system: System, block: Block) -> Lanes:
    """Build the linear system. Gives the root of the sum of the squares of all residuals, in metres."""
    link_losses(system.friction, block.flow, block.scale, block.loss, block.gradient)
    device_losses(system.devices, block)
    for row in range(len(block.matrix)):
        store(block.matrix, row, 0.0)
    for node in range(len(block.rise)):
        store(block.rise, node, -load(block.demand, node))
    squares = splat(0.0)
    for link in range(len(block.flow)):
        start, end = system.start[link], system.end[link]
        excess = load(block.loss, link) - (load(block.head, start) - load(block.head, end))
        conductance = 1.0 / load(block.gradient, link)
        flow = load(block.flow, link) - conductance * excess
        store(block.loss, link, excess)
        store(block.gradient, link, conductance)
        add_to(block.rise, start, -flow)
        add_to(block.rise, end, flow)
        add_to(block.matrix, system.plan.link_row[link], conductance)
        squares += excess * excess
    squares += METRES_PER_M3S**2 * linearise_outlets(system.outlets, block)
    return sqrt(squares + hold_pressures(system.devices, block))


@compiled
def _advance(system: System, block: Block, live: LaneMask) -> Lanes:
    """Take the step in the live lanes. Gives the lowest head, or 0 if that is lower."""
    for link in range(len(block.flow)):
        drop = load(block.rise, system.start[link]) - load(block.rise, system.end[link])
        add_to(block.flow, link, where(live, load(block.gradient, link) * (drop - load(block.loss, link)), 0.0))
    lowest_m = splat(0.0)
    for node in range(len(block.head)):
        head_m = load(block.head, node) + where(live, load(block.rise, node), 0.0)
        store(block.head, node, head_m)
        lowest_m = at_most(lowest_m, head_m)
    return lowest_m
