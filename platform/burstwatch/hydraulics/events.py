"""What happens between two snapshots: tanks fill and empty, and simple controls act (EPANET 2.2 manual, chapter 12).

Each lane has a clock of its own, in whole seconds. EPANET's roundings are kept, since they decide when a pump switches.
"""

from typing import NamedTuple

from burstwatch.arrays import Array
from burstwatch.hydraulics.block import Block
from burstwatch.hydraulics.compiling import compiled, inlined
from burstwatch.hydraulics.devices import PUMP, REGULATING, SHUT, TCV, Devices
from burstwatch.hydraulics.lanes import (
    WIDTH,
    LaneMask,
    Lanes,
    add_to,
    any_lane,
    at_most,
    floor,
    load,
    splat,
    store,
    where,
)
from burstwatch.hydraulics.positions import ACTIVE, CLOSED, OPEN
from burstwatch.hydraulics.pump_curves import interpolate
from burstwatch.hydraulics.schedule import ABOVE, AT_CLOCK, BELOW, Controls, Schedule, Tanks
from burstwatch.hydraulics.units import CFS_M3S

DAY_S = 86400.0
STILL_TANK_M3S = 1e-6 * CFS_M3S


class TankLanes(NamedTuple):
    """Arrays of lanes, with a row for each tank."""

    volume_m3: Array
    inflow_m3s: Array


@compiled
def order(devices: Devices, block: Block, k: int, due: LaneMask, mode: Lanes, setting: Lanes, scale: float) -> None:
    """Set a device, in the lanes that are due. `scale` is the factor on its loss when it is open."""
    link, before = devices.link[k], load(block.mode, k)
    mode, setting = where(due, mode, before), where(due, setting, load(block.setting, k))
    store(block.mode, k, mode)
    store(block.setting, k, setting)
    store(block.scale, link, where(mode >= REGULATING, setting, scale) if devices.kind[k] == TCV else splat(scale))
    position = where(mode >= REGULATING, ACTIVE, OPEN)
    store(block.position, k, where(abs(mode - before) > 0.0, position, load(block.position, k)))
    if devices.kind[k] == PUMP:
        started = (before <= SHUT) & (mode > SHUT)
        store(block.flow, link, where(started, devices.first_m3s[k] * setting, load(block.flow, link)))


@compiled
def obey_controls(
    schedule: Schedule, devices: Devices, block: Block, storage: TankLanes, time_s: Lanes, live: LaneMask
) -> None:
    """A level counts as reached when the tank is within a second's flow of it."""
    controls = schedule.controls
    for n in range(len(controls.kind)):
        kind, tank, k = controls.kind[n], controls.tank[n], controls.device[n]
        if tank >= 0:
            over_m3 = load(storage.volume_m3, tank) - controls.threshold[n]
            due = live & ((over_m3 if kind == BELOW else -over_m3) <= abs(load(storage.inflow_m3s, tank)))
        else:
            due = live & (abs(_wait_s(controls, n, time_s)) <= 0.0)
        if any_lane(due):
            order(devices, block, k, due, splat(controls.mode[n]), splat(controls.setting[n]), schedule.open_scale[k])


@compiled
def measure_inflows(tanks: Tanks, devices: Devices, block: Block, storage: TankLanes) -> None:
    for tank in range(len(tanks.node)):
        store(storage.inflow_m3s, tank, 0.0)
    for n in range(len(tanks.link_tank)):
        k = tanks.link_device[n]
        flow_m3s = where(load(block.position, k) > CLOSED, load(block.flow, devices.link[k]), 0.0)
        add_to(storage.inflow_m3s, tanks.link_tank[n], tanks.link_sign[n] * flow_m3s)


@compiled
def next_step_s(schedule: Schedule, block: Block, storage: TankLanes, time_s: Lanes) -> Lanes:
    """The time to the next reading, change of patterns, full or empty tank, or control that changes its link."""
    clock, tanks, controls = schedule.clock, schedule.tanks, schedule.controls
    step_s = at_most((floor(time_s / clock.step_s) + 1.0) * clock.step_s - time_s, clock.hydraulic_step_s)
    # EPANET does not take the patterns' start off again, so with one it stops late, or not at all.
    pattern = floor((time_s + clock.pattern_start_s) / clock.pattern_step_s)
    step_s = _sooner((pattern + 1.0) * clock.pattern_step_s - time_s, step_s)
    for tank in range(len(tanks.node)):
        limit_m3 = where(load(storage.inflow_m3s, tank) > 0.0, tanks.most_m3[tank], tanks.least_m3[tank])
        step_s = _sooner(_reach_s(storage, tank, limit_m3), step_s)
    for n in range(len(controls.kind)):
        kind, tank, k = controls.kind[n], controls.tank[n], controls.device[n]
        if tank >= 0:
            towards = load(storage.inflow_m3s, tank) * (1.0 if kind == ABOVE else -1.0) > 0.0
            wait_s = where(towards, _reach_s(storage, tank, splat(controls.threshold[n])), 0.0)
        else:
            wait_s = _wait_s(controls, n, time_s)
        change = abs(load(block.mode, k) - controls.mode[n]) + abs(load(block.setting, k) - controls.setting[n])
        if controls.mode[n] != SHUT:  # EPANET also stops for a link that the water has moved from its order
            change += abs(load(block.position, k) - (ACTIVE if controls.mode[n] == REGULATING else OPEN))
        step_s = _sooner(where(change > 0.0, wait_s, 0.0), step_s)
    return step_s


@compiled
def fill_tanks(tanks: Tanks, storage: TankLanes, step_s: Lanes, live: LaneMask) -> None:
    """At the present inflows. A tank that is within a second of full is full."""
    for tank in range(len(tanks.node)):
        inflow_m3s, before_m3 = load(storage.inflow_m3s, tank), load(storage.volume_m3, tank)
        volume_m3 = before_m3 + inflow_m3s * step_s
        is_full, is_empty = (
            volume_m3 + inflow_m3s >= tanks.most_m3[tank],
            volume_m3 - inflow_m3s <= tanks.least_m3[tank],
        )
        volume_m3 = where(is_full, tanks.most_m3[tank], where(is_empty, tanks.least_m3[tank], volume_m3))
        store(storage.volume_m3, tank, where(live, volume_m3, before_m3))


@compiled
def set_tank_heads(tanks: Tanks, block: Block, storage: TankLanes) -> None:
    for tank in range(len(tanks.node)):
        points = tanks.points[tanks.first_point[tank] : tanks.first_point[tank + 1]]
        for lane in range(WIDTH):
            block.head[tanks.node[tank], lane] = interpolate(points, storage.volume_m3[tank, lane])[0]


@inlined
def _wait_s(controls: Controls, n: int, time_s: Lanes) -> Lanes:
    """Until a control on time acts; negative if it has."""
    wait_s = controls.threshold[n] - time_s
    return wait_s - DAY_S * floor(wait_s / DAY_S) if controls.kind[n] == AT_CLOCK else wait_s


@inlined
def _reach_s(storage: TankLanes, tank: int, volume_m3: Lanes) -> Lanes:
    """Until the tank holds this much; 0 or less if it never will."""
    inflow_m3s = load(storage.inflow_m3s, tank)
    reach_s = floor((volume_m3 - load(storage.volume_m3, tank)) / inflow_m3s + 0.5)
    return where(abs(inflow_m3s) > STILL_TANK_M3S, reach_s, 0.0)


@inlined
def _sooner(wait_s: Lanes, step_s: Lanes) -> Lanes:
    return where((wait_s > 0.0) & (wait_s < step_s), wait_s, step_s)
