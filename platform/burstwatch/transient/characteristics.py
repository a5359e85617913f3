"""The method of characteristics. Equation numbers are those of Manzi et al. (2019), Water 11, 2279.

Heads are held as changes from the steady state, so each characteristic carries its reach's steady loss, `fall_m`.
All the compiled code is in this file, because Numba's cache watches no other.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.hydraulics.compiling import compiled, entry_point, inlined
from burstwatch.hydraulics.pump_curves import pump_lift

MOST_SWEEPS = 30  # over the pumps and valves in one step; those that share no node need two or three
SETTLED_M = 1e-6


class Points(NamedTuple):
    """The pipes' calculation points, one pipe after another."""

    impedance: Array  # B = a / (g A)
    resistance: Array  # R, of one reach
    fall_m: Array
    flow_m3s: Array


class Pipes(NamedTuple):
    first: NDArray[np.uint32]  # points
    last: NDArray[np.uint32]
    start: NDArray[np.uint32]  # nodes
    end: NDArray[np.uint32]


class Nodes(NamedTuple):
    is_source: Mask
    pressure_m: Array
    orifice: Array  # the demand in m3/s at 1 m of pressure
    supply_m3s: Array  # what enters at any pressure
    stub: Array  # the admittance of the water held between two devices that no pipe joins


class DeviceLaws(NamedTuple):
    """Pumps, valves and check valves."""

    start: Indices
    end: Indices
    flow_m3s: Array
    drop_m: Array  # of head across it in the steady state
    resistance: Array  # of a valve
    one_way: Mask
    speed: Array  # of a pump; 0 for a valve
    law: Array  # rows of PumpLaw
    curve_from: Indices  # device d has rows curve_from[d] to curve_from[d + 1] of `curves`
    curves: Array


class Cause(NamedTuple):
    """A burst that opens at a node, a device that closes, or both. -1 is none."""

    node: int
    coefficient: float
    widening: float
    device: int
    start_s: float
    duration_s: float


class Work(NamedTuple):
    """One scenario's memory."""

    rise_m: Array  # (2, points): this step and the next
    flow_m3s: Array
    node_rise_m: Array
    inflow: Array  # EN of eq. 5
    admittance: Array  # BN of eq. 5
    orifice: Array
    give: Array  # the metres by which a node's head falls for each m3/s taken from it
    lowest_m: Array  # of `node_rise_m`, so far
    ends: Array  # (pipes, 4): CB, 1 / BB, CA and 1 / BA
    device_m3s: Array


@compiled
def _interior(points: Points, h: Array, q: Array, new_h: Array, new_q: Array) -> None:
    """Eq. 2 to 4. The pipes' ends get nonsense, which `_leave_nodes` overwrites: one long loop is much the quicker."""
    impedance, resistance, fall_m = points.impedance, points.resistance, points.fall_m
    for a in range(len(h) - 2):
        p, b = a + 1, a + 2
        ca, ba = h[a] + impedance[p] * q[a] + fall_m[p], impedance[p] + resistance[p] * abs(q[a])
        cb, bb = h[b] - impedance[p] * q[b] - fall_m[p], impedance[p] + resistance[p] * abs(q[b])
        flow = (ca - cb) / (ba + bb)
        new_q[p], new_h[p] = flow, ca - ba * flow


@compiled
def _reach_nodes(points: Points, pipes: Pipes, nodes: Nodes, h: Array, q: Array, work: Work) -> None:
    """The sums of eq. 5."""
    inflow, admittance, ends = work.inflow, work.admittance, work.ends
    for node in range(len(inflow)):
        inflow[node] = nodes.supply_m3s[node] + nodes.stub[node] * work.node_rise_m[node]
        admittance[node] = nodes.stub[node]
    for pipe in range(len(ends)):
        b, a = pipes.first[pipe] + np.uint32(1), pipes.last[pipe] - np.uint32(1)
        impedance, resistance, fall_m = points.impedance[b], points.resistance[b], points.fall_m[b]
        cb, over_bb = h[b] - impedance * q[b] - fall_m, 1 / (impedance + resistance * abs(q[b]))
        ca, over_ba = h[a] + impedance * q[a] + fall_m, 1 / (impedance + resistance * abs(q[a]))
        ends[pipe, 0], ends[pipe, 1], ends[pipe, 2], ends[pipe, 3] = cb, over_bb, ca, over_ba
        inflow[pipes.start[pipe]] += cb * over_bb
        admittance[pipes.start[pipe]] += over_bb
        inflow[pipes.end[pipe]] += ca * over_ba
        admittance[pipes.end[pipe]] += over_ba


@inlined
def _balance(nodes: Nodes, work: Work, node: int) -> None:
    """Eq. 5 with an outflow of orifice x sqrt(pressure), which is a quadratic in that root."""
    impedance = 0.0 if nodes.is_source[node] else 1 / work.admittance[node]
    shut_m = work.inflow[node] * impedance  # the rise if nothing flowed out
    half = 0.5 * work.orifice[node] * impedance
    root = np.sqrt(half * half + max(nodes.pressure_m[node] + shut_m, 0.0)) - half
    work.node_rise_m[node] = shut_m - 2 * half * root
    work.give[node] = impedance * root / (root + half) if root > 0 else impedance


@inlined
def _device_flow(devices: DeviceLaws, device: int, setting: float, flow: float, drop_m: float, give: float) -> float:
    """The flow at which the device's law meets the line drop = `drop_m` - `give` x (new flow - `flow`)."""
    if setting <= 0:
        return 0.0
    if devices.speed[device] > 0:
        curve = devices.curves[devices.curve_from[device] : devices.curve_from[device + 1]]
        lift_m, slope = pump_lift(devices.law[device], curve, setting * devices.speed[device], flow)
        flow += (drop_m + lift_m) / (give - slope)
    else:
        shut_m, resistance = drop_m + give * flow, devices.resistance[device] / setting**2
        flow = 2 * shut_m / (give + np.sqrt(give**2 + 4 * resistance * abs(shut_m)))
    return max(flow, 0.0) if devices.one_way[device] else flow


@compiled
def _devices(devices: DeviceLaws, nodes: Nodes, closing: int, setting: float, work: Work) -> None:
    """Each device in turn, until none moves a head, since they may share nodes."""
    for _ in range(MOST_SWEEPS):
        moved_m = 0.0
        for device in range(len(devices.start)):
            start, end, flow = devices.start[device], devices.end[device], work.device_m3s[device]
            drop_m = devices.drop_m[device] + work.node_rise_m[start] - work.node_rise_m[end]
            give = work.give[start] + work.give[end] + 1e-9
            more = _device_flow(devices, device, setting if device == closing else 1.0, flow, drop_m, give) - flow
            work.device_m3s[device] += more
            work.inflow[start] -= more
            work.inflow[end] += more
            _balance(nodes, work, start)
            _balance(nodes, work, end)
            moved_m = max(moved_m, abs(more) * give)
        if moved_m < SETTLED_M:
            return


@compiled
def _leave_nodes(pipes: Pipes, work: Work, new_h: Array, new_q: Array) -> None:
    ends = work.ends
    for pipe in range(len(ends)):
        start_m, end_m = work.node_rise_m[pipes.start[pipe]], work.node_rise_m[pipes.end[pipe]]
        new_h[pipes.first[pipe]], new_q[pipes.first[pipe]] = start_m, (start_m - ends[pipe, 0]) * ends[pipe, 1]
        new_h[pipes.last[pipe]], new_q[pipes.last[pipe]] = end_m, (ends[pipe, 2] - end_m) * ends[pipe, 3]


@entry_point
def march(
    points: Points,
    pipes: Pipes,
    nodes: Nodes,
    devices: DeviceLaws,
    cause: Cause,
    step_s: float,
    stride: int,
    watched: Indices,
    work: Work,
    rise_m: NDArray[np.float32],
) -> None:
    """Fill `rise_m`, of (watched node, time), at every `stride` steps."""
    for step in range(1, (rise_m.shape[1] - 1) * stride + 1):
        h, new_h = work.rise_m[(step - 1) % 2], work.rise_m[step % 2]
        q, new_q = work.flow_m3s[(step - 1) % 2], work.flow_m3s[step % 2]
        done = min(max((step * step_s - cause.start_s) / max(cause.duration_s, 1e-9), 0.0), 1.0)
        if cause.node >= 0:  # eq. 1, with the crack as wide as the last step's pressure made it
            pressure_m = max(nodes.pressure_m[cause.node] + work.node_rise_m[cause.node], 0.0)
            burst = done * (cause.coefficient + cause.widening * pressure_m)
            work.orifice[cause.node] = nodes.orifice[cause.node] + burst
        _interior(points, h, q, new_h, new_q)
        _reach_nodes(points, pipes, nodes, h, q, work)
        for device in range(len(devices.start)):
            work.inflow[devices.start[device]] -= work.device_m3s[device]
            work.inflow[devices.end[device]] += work.device_m3s[device]
        for node in range(len(work.inflow)):
            _balance(nodes, work, node)
        _devices(devices, nodes, cause.device, 1 - done, work)
        _leave_nodes(pipes, work, new_h, new_q)
        for node in range(len(work.inflow)):
            work.lowest_m[node] = min(work.lowest_m[node], work.node_rise_m[node])
        if step % stride == 0:
            for row in range(len(watched)):
                rise_m[row, step // stride] = work.node_rise_m[watched[row]]
