"""The few links that do more than lose head to friction: pumps, valves, check valves and the pipes of tanks.

They are worked one lane at a time, since each scenario takes its own branch.
"""

from typing import NamedTuple

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.hydraulics.block import Block
from burstwatch.hydraulics.compiling import compiled, inlined
from burstwatch.hydraulics.headloss import LEAST_GRADIENT, SHUT_GRADIENT
from burstwatch.hydraulics.lanes import (
    WIDTH,
    LaneMask,
    Lanes,
    any_lane,
    at_least,
    at_most,
    load,
    splat,
    store,
    where,
    with_lane,
)
from burstwatch.hydraulics.network import VALVE_KINDS, Network
from burstwatch.hydraulics.positions import (
    ACTIVE,
    CLOSED,
    FORCED_OPEN,
    HEAD_MARGIN_M,
    IMPOSSIBLE_DROP_M,
    OPEN,
    SHUT_IN_M3S,
    check_valve,
    flow_valve,
    pressure_valve,
)
from burstwatch.hydraulics.pump_curves import PumpLaw, interpolate, pump_law, pump_lift
from burstwatch.hydraulics.state import Mode

KINDS = ("pipe", "pump", *VALVE_KINDS)
PIPE, PUMP, PRV, PSV, PBV, FCV, TCV, GPV = range(len(KINDS))
SHUT, REGULATING, METERED = int(Mode.SHUT), int(Mode.REGULATING), int(Mode.METERED)
LAST_BITS = 1e-15
FIRST_VELOCITY_M_S = 0.3  # the first guess at a pipe's flow


class Devices(NamedTuple):
    link: Indices
    kind: Indices
    start: Indices
    end: Indices
    check_valve: Mask
    regulates: Mask  # it is a PRV, PSV or FCV
    constant_power: Mask
    pressure_valves: Indices  # the devices that are PRVs or PSVs
    held: Indices  # the node whose pressure a PRV or PSV holds
    other: Indices  # the node at its other end
    held_elevation_m: Array
    limits_m: Array  # the heads at which a tank is (empty at the start, full at the start, and the same at the end)
    first_m3s: Array  # the flow from which Newton's method starts when it opens
    pump_law: Array
    first_point: Indices  # its curve is points[first_point[k] : first_point[k + 1]]
    points: Array


def first_flows(network: Network) -> Array:
    flow_m3s = FIRST_VELOCITY_M_S * np.pi / 4 * network.diameter_m**2
    for pump in network.pumps:
        flow_m3s[pump.link] = pump_law(pump).design_m3s
    return flow_m3s


def find_devices(network: Network, switched: Indices) -> Devices:
    limits_m = np.tile([-np.inf, np.inf], (len(network.node_names), 1))
    for tank in network.tanks:
        levels_m = [tank.min_level_m + HEAD_MARGIN_M, np.inf if tank.can_overflow else tank.max_level_m - HEAD_MARGIN_M]
        limits_m[tank.node] = network.elevation_m[tank.node] + np.array(levels_m)
    is_tank = network.node_kinds == "tank"
    is_device = ~np.isin(network.link_kinds, ("pipe", "tcv")) | network.check_valve
    links = np.union1d(np.flatnonzero(is_device | is_tank[network.start_node] | is_tank[network.end_node]), switched)
    kind = np.array([KINDS.index(name) for name in network.link_kinds[links]], dtype=np.int64)
    start, end = network.start_node[links], network.end_node[links]
    held = np.where(kind == PSV, start, end)
    laws = {pump.link: pump_law(pump) for pump in network.pumps}
    curves = {pump.link: pump.head_curve for pump in network.pumps if pump.head_curve is not None}
    for link, curve in network.valve_curves.items():
        curves[link] = curve if len(curve) > 1 else np.vstack([[0, 0], curve])
    no_curve, no_law = np.empty((0, 2)), PumpLaw(0, 0, 0, 0)
    points = [curves.get(link, no_curve) for link in links]
    return Devices(
        link=links,
        kind=kind,
        start=start,
        end=end,
        check_valve=network.check_valve[links],
        regulates=np.isin(kind, (PRV, PSV, FCV)),
        constant_power=np.isin(links, network.power_pumps),
        pressure_valves=np.flatnonzero(np.isin(kind, (PRV, PSV))),
        held=held,
        other=start + end - held,
        held_elevation_m=network.elevation_m[held],
        limits_m=np.hstack([limits_m[start], limits_m[end]]),
        first_m3s=first_flows(network)[links],
        pump_law=np.array([laws.get(link, no_law) for link in links], dtype=float).reshape(-1, len(no_law)),
        first_point=np.cumsum([0, *map(len, points)]),
        points=np.concatenate([no_curve, *points]),
    )


@inlined
def allowed_position(devices: Devices, block: Block, k: int, position: Lanes) -> Lanes:
    """As near to `position` as the device's mode allows."""
    mode = load(block.mode, k)
    allowed = at_most(position, OPEN)
    if devices.kind[k] == PUMP:
        allowed = where(load(block.setting, k) > 0.0, allowed, CLOSED)
    elif devices.regulates[k]:  # an FCV never closes by itself
        allowed = where(mode >= REGULATING, at_least(position, OPEN if devices.kind[k] == FCV else CLOSED), allowed)
    return where(mode >= METERED, OPEN, where(mode <= SHUT, CLOSED, allowed))


@inlined
def first_position(devices: Devices, block: Block, k: int) -> Lanes:
    """The position from which a snapshot starts. What `release_dead_ends` did in another one need not hold in it."""
    position = load(block.position, k)
    undone = abs(position - FORCED_OPEN) <= 0.0
    return allowed_position(
        devices, block, k, splat(OPEN) if devices.constant_power[k] else where(undone, OPEN, position)
    )


@compiled
def device_losses(devices: Devices, block: Block) -> None:
    """Overwrite the loss and gradient of each device that is not simply an open pipe or valve."""
    for k in range(len(devices.link)):
        link, kind = devices.link[k], devices.kind[k]
        points = devices.points[devices.first_point[k] : devices.first_point[k + 1]]
        for lane in range(WIDTH):
            mode, setting, position = block.mode[k, lane], block.setting[k, lane], block.position[k, lane]
            flow = block.flow[link, lane]
            drop = block.head[devices.start[k], lane] - block.head[devices.end[k], lane]
            if position == CLOSED:
                loss, gradient = SHUT_GRADIENT * flow, SHUT_GRADIENT
            elif mode == METERED or (position == ACTIVE and kind == FCV):
                loss, gradient = SHUT_GRADIENT * (flow - setting), SHUT_GRADIENT
                if abs(loss - drop) < SHUT_GRADIENT * abs(setting) * LAST_BITS:  # no float comes closer
                    loss = drop
            elif position == ACTIVE:  # it loses whatever it must, and `pressure_valves` finds its flow
                loss, gradient = drop, SHUT_GRADIENT
            elif kind == PUMP:
                lift, slope = pump_lift(devices.pump_law[k], points, setting, flow)
                loss, gradient = -lift, -slope
            elif kind == GPV:
                loss, gradient = interpolate(points, abs(flow))
                loss = -loss if flow < 0 else loss
            elif kind == PBV and mode == REGULATING and abs(block.loss[link, lane]) <= setting:
                loss, gradient = setting + LEAST_GRADIENT * flow, LEAST_GRADIENT
            else:
                continue
            block.loss[link, lane] = loss
            block.gradient[link, lane] = max(gradient, LEAST_GRADIENT)


@compiled
def follows_friction(devices: Devices, block: Block, k: int) -> bool:
    """Whether `device_losses` leaves the device's loss as it is, in the first lane."""
    kind, mode = devices.kind[k], block.mode[k, 0]
    if kind == PBV and mode == REGULATING:
        drop_m = block.head[devices.start[k], 0] - block.head[devices.end[k], 0]
        return block.position[k, 0] == OPEN and abs(drop_m) > block.setting[k, 0] + HEAD_MARGIN_M
    return block.position[k, 0] == OPEN and mode != METERED and kind != PUMP and kind != GPV


@compiled
def review_positions(devices: Devices, minor: Array, block: Block, due: LaneMask, singly: bool) -> LaneMask:
    """In the lanes that are due, move each device as the heads and flows call for, or `singly` only the first.

    Gives the lanes where any moved.
    """
    any_moved = due & ~due
    for k in range(len(devices.link) if any_lane(due) else 0):
        link = devices.link[k]
        called = before = load(block.position, k)
        for lane in range(WIDTH):
            open_loss_m = block.scale[link, lane] * minor[link] * block.flow[link, lane] ** 2
            called = with_lane(called, _called_for(devices, block, k, lane, open_loss_m), lane)
        after = where(due & ~any_moved if singly else due, allowed_position(devices, block, k, called), before)
        store(block.position, k, after)
        any_moved = any_moved | (abs(after - before) > 0.0)
        if devices.kind[k] == PUMP:
            started_m3s = devices.first_m3s[k] * load(block.setting, k)
            store(block.flow, link, where(after > before, started_m3s, load(block.flow, link)))
    return any_moved


@compiled
def release_dead_ends(devices: Devices, block: Block, due: LaneMask, settled: LaneMask) -> LaneMask:
    """The moves that are left when no other is called for. Each lasts for the snapshot. Gives the lanes with any.

    A PRV or PSV is forced open if it alone can pass a fixed demand, as in EPANET 2.2. A pump of constant power that
    is shut in would lift without limit, so it is closed, as in EPANET 2.3.
    """
    any_moved = due & ~due
    for k in range(len(devices.link) if any_lane(due) else 0):
        position, mode = load(block.position, k), load(block.mode, k)
        if devices.constant_power[k]:
            shut_in = settled & (load(block.flow, devices.link[k]) < SHUT_IN_M3S)
            called = where(shut_in & (mode < METERED), CLOSED, position)
        elif devices.kind[k] == PRV or devices.kind[k] == PSV:
            drop_m = load(block.head, devices.start[k]) - load(block.head, devices.end[k])
            called = where((drop_m > IMPOSSIBLE_DROP_M) & (abs(mode - REGULATING) <= 0.0), FORCED_OPEN, position)
        else:
            continue
        moved = due & (abs(called - position) > 0.0)
        store(block.position, k, where(moved, called, position))
        any_moved = any_moved | moved
    return any_moved


@compiled
def _called_for(devices: Devices, block: Block, k: int, lane: int, open_loss_m: float) -> int:
    kind, setting, position = devices.kind[k], block.setting[k, lane], int(block.position[k, lane])
    start_m, end_m = block.head[devices.start[k], lane], block.head[devices.end[k], lane]
    flow = block.flow[devices.link[k], lane]
    if devices.regulates[k] and block.mode[k, lane] == REGULATING:
        target_m = devices.held_elevation_m[k] + setting
        if kind == PRV:
            return pressure_valve(position, end_m - target_m, start_m - target_m, open_loss_m, flow)
        if kind == PSV:
            return pressure_valve(position, target_m - start_m, target_m - end_m, open_loss_m, flow)
        return flow_valve(position, start_m - end_m, flow, setting)

    limits_m = devices.limits_m[k]
    no_forward = start_m <= limits_m[0] or end_m >= limits_m[3]
    no_backward = start_m >= limits_m[1] or end_m <= limits_m[2] or devices.check_valve[k]
    if devices.constant_power[k]:
        return CLOSED if no_forward else position
    if kind == PUMP:
        too_high = end_m - start_m > setting * setting * devices.pump_law[k, 0] + HEAD_MARGIN_M
        return CLOSED if no_forward or too_high else OPEN
    if no_forward:
        return CLOSED if no_backward else check_valve(position, end_m - start_m, -flow)
    return check_valve(position, start_m - end_m, flow) if no_backward else OPEN
