"""Pumps, valves and check valves as a wave meets them: too quickly for a valve's pilot or a control to act."""

import numpy as np

from burstwatch.arrays import Indices
from burstwatch.hydraulics.headloss import link_friction
from burstwatch.hydraulics.pump_curves import pump_law
from burstwatch.hydraulics.state import Mode
from burstwatch.transient.characteristics import DeviceLaws
from burstwatch.transient.steady import Steady

OPEN_LOSS = 0.2  # velocity heads, at the least, so that a valve with no loss in the model still throttles as it closes
STILL_M3S = 1e-6
HELD_M = 0.01  # a valve with no flow and more than this across it is shut


def lumped_devices(steady: Steady, start: Indices, end: Indices) -> tuple[Indices, DeviceLaws]:
    """Each link's device, or -1, and the devices. `start` and `end` are the grid's nodes for each link."""
    network, flow = steady.network, steady.flow_m3s
    drop_m = steady.head_m[network.start_node] - steady.head_m[network.end_node]
    is_pump, is_still = network.link_kinds == "pump", np.abs(flow) < STILL_M3S
    is_valve = np.isin(np.arange(len(flow)), network.valves)
    speed = np.where(is_pump, steady.state.setting, 0.0)
    is_working = (speed > 0) | network.check_valve | (is_valve & ~(is_still & (np.abs(drop_m) > HELD_M)))
    links = np.flatnonzero(is_working & (steady.state.mode != Mode.SHUT))

    regulates = np.isin(network.link_kinds, ("prv", "psv")) & (steady.state.mode == Mode.REGULATING)
    one_way = is_pump | network.check_valve | regulates
    flow = np.where(one_way, np.maximum(flow, 0.0), flow)
    open_valve = link_friction(network).minor * np.maximum(network.minor_loss, OPEN_LOSS)
    throttled = np.where(is_still, 0.0, np.abs(drop_m) / np.maximum(flow**2, STILL_M3S**2))
    resistance = np.where(is_valve, np.maximum(throttled, open_valve), 0.0)
    # A check valve's pipe has all the loss of the two, and the valve only the head that holds it shut.
    drop_m = np.where(network.check_valve, np.minimum(drop_m, 0.0) * is_still, drop_m)
    drop_m = np.where(is_valve, resistance * flow * np.abs(flow), drop_m)

    by_link = {pump.link: pump for pump in network.pumps}
    pumps = [by_link.get(link) for link in links.tolist()]
    laws = np.array([pump_law(pump) if pump else np.zeros(4) for pump in pumps]).reshape(-1, 4)
    curves = [pump.head_curve if pump else None for pump in pumps]
    tables = [np.empty((0, 2)), *(np.empty((0, 2)) if curve is None else curve for curve in curves)]
    device_of = np.full(len(flow), -1)
    device_of[links] = np.arange(len(links))
    return device_of, DeviceLaws(
        start=start[links],
        end=end[links],
        flow_m3s=flow[links],
        drop_m=drop_m[links],
        resistance=resistance[links],
        one_way=one_way[links],
        speed=speed[links],
        law=laws,
        curve_from=np.cumsum([len(table) for table in tables]),
        curves=np.vstack(tables),
    )
