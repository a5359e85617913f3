"""Active PRVs and PSVs in the linear system.

Such a valve holds one node at its setting, as a huge conductance to that head would. The water that this takes
must come from the valve's other end, which would make the matrix unsymmetric. So it is passed on afterwards, by
further solves with the same factors: one for each valve in a cascade, and more where a pipe bypasses a valve.
"""

from burstwatch.arrays import Indices
from burstwatch.hydraulics.block import Block
from burstwatch.hydraulics.compiling import compiled, inlined
from burstwatch.hydraulics.devices import PSV, Devices
from burstwatch.hydraulics.elimination import Elimination, substitute
from burstwatch.hydraulics.lanes import LaneMask, Lanes, add_to, any_lane, load, splat, store, where
from burstwatch.hydraulics.positions import ACTIVE

HOLD_CONDUCTANCE = 1e9  # m3/s for each metre: far above that of any link


@inlined
def is_holding(block: Block, k: int) -> LaneMask:
    return load(block.position, k) >= ACTIVE


@inlined
def held_shortfall_m(devices: Devices, block: Block, k: int) -> Lanes:
    shortfall_m = devices.held_elevation_m[k] + load(block.setting, k) - load(block.head, devices.held[k])
    return where(is_holding(block, k), shortfall_m, 0.0)


@compiled
def hold_pressures(devices: Devices, block: Block) -> Lanes:
    """Tie the held nodes to their settings. Gives the sum of the squares of the metres by which they miss them."""
    squares = splat(0.0)
    for k in devices.pressure_valves:
        shortfall_m = held_shortfall_m(devices, block, k)
        add_to(block.matrix, devices.held[k], where(is_holding(block, k), HOLD_CONDUCTANCE, 0.0))
        add_to(block.rise, devices.held[k], HOLD_CONDUCTANCE * shortfall_m)
        squares += shortfall_m * shortfall_m
    return squares


@compiled
def pass_through_valves(
    plan: Elimination, devices: Devices, block: Block, live: LaneMask, negligible_m3s: float, sweeps: int
) -> Lanes:
    """Complete a Newton step with the valves' flows. Gives the m3/s still out of balance, unless negligible."""
    for k in devices.pressure_valves:
        shortfall_m = held_shortfall_m(devices, block, k) - load(block.rise, devices.held[k])
        store(block.owed, k, where(live & is_holding(block, k), HOLD_CONDUCTANCE * shortfall_m, 0.0))
    for sweep in range(sweeps + 1):
        unbalanced = splat(0.0)
        for k in devices.pressure_valves:
            owed = load(block.owed, k)
            add_to(block.flow, devices.link[k], -owed if devices.kind[k] == PSV else owed)
            unbalanced += abs(owed)
        if sweep == sweeps or not any_lane(unbalanced > negligible_m3s):
            break
        for k in devices.pressure_valves:  # a lane's result must not depend on how long its neighbours take
            store(block.owed, k, where(unbalanced > negligible_m3s, -load(block.owed, k), 0.0))
        echo(plan, devices, block, devices.other)
        for k in devices.pressure_valves:
            owed = -HOLD_CONDUCTANCE * load(block.echo, devices.held[k])
            store(block.owed, k, where(is_holding(block, k), owed, 0.0))
    return where(unbalanced <= negligible_m3s, 0.0, unbalanced)


@compiled
def echo(plan: Elimination, devices: Devices, block: Block, nodes: Indices) -> None:
    """Put each valve's `owed` in at its node. The heads that this causes go in `echo`, and are added to `rise`."""
    for node in range(len(block.echo)):
        store(block.echo, node, 0.0)
    for k in devices.pressure_valves:
        add_to(block.echo, nodes[k], load(block.owed, k))
    substitute(plan, block.matrix, block.echo)
    for node in range(len(block.echo)):
        add_to(block.rise, node, load(block.echo, node))
