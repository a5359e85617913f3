"""The head that a pump gives, by EPANET's reading of its curve (EPANET 2.2 manual, section 3.1)."""

from typing import NamedTuple

import numpy as np

from burstwatch.arrays import Array
from burstwatch.hydraulics.compiling import compiled
from burstwatch.hydraulics.network import Pump
from burstwatch.hydraulics.units import CFS_M3S, FOOT_M, HORSEPOWER_W

ONE_POINT_SHUTOFF = 1.33334  # times the design head; the head is 0 at twice the design flow
LIFT_M4_PER_J = 8.814 * FOOT_M * CFS_M3S / HORSEPOWER_W  # 1 / (water's weight in N/m3), as EPANET rounds it
HIGHEST_LIFT_M = 2000.0  # above this a pump of constant power goes on in a straight line, to stay finite at no flow
CREEP_M3S = 1e-9  # keeps the gradient finite for an exponent under 1


class PumpLaw(NamedTuple):
    """Lift = shutoff - drop q^exponent at full speed. Constant power has the exponent -1, a table of points 0."""

    shutoff_m: float
    drop: float
    exponent: float
    design_m3s: float


def pump_law(pump: Pump) -> PumpLaw:
    if pump.head_curve is None:
        return PumpLaw(np.inf, -LIFT_M4_PER_J * pump.power_w, -1.0, CFS_M3S)
    flows, heads = pump.head_curve.T
    if len(flows) == 1:
        flows, heads = flows * [0, 1, 2], heads * [ONE_POINT_SHUTOFF, 1, 0]
    if len(flows) != 3 or flows[0] != 0:
        return PumpLaw(heads[0], 0.0, 0.0, (flows[0] + flows[-1]) / 2)
    exponent = np.log((heads[0] - heads[2]) / (heads[0] - heads[1])) / np.log(flows[2] / flows[1])
    return PumpLaw(heads[0], (heads[0] - heads[1]) / flows[1] ** exponent, exponent, flows[1])


@compiled
def interpolate(points: Array, x: float) -> tuple[float, float]:
    """The value and slope of a table of (x, y), whose end pieces go on for ever."""
    piece = 0
    while piece < len(points) - 2 and points[piece + 1, 0] < x:
        piece += 1
    slope = (points[piece + 1, 1] - points[piece, 1]) / (points[piece + 1, 0] - points[piece, 0])
    return points[piece, 1] + slope * (x - points[piece, 0]), slope


@compiled
def pump_lift(law: Array, points: Array, speed: float, flow_m3s: float) -> tuple[float, float]:
    """The lift and its slope, at any speed by the affinity laws. `law` is a PumpLaw as an array."""
    shutoff_m, drop, exponent = law[0], law[1], law[2]
    q = flow_m3s / speed
    if exponent == 0:
        lift, slope = interpolate(points, q)
    elif exponent < 0:
        touch = max(q, -drop / HIGHEST_LIFT_M)
        slope = drop / (touch * touch)
        lift = -drop / touch + slope * (q - touch)
    else:
        chord = drop * max(abs(q), CREEP_M3S) ** (exponent - 1)
        lift, slope = shutoff_m - chord * q, -exponent * chord
    return speed * speed * lift, speed * slope
