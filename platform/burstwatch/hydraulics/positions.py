"""When valves, check valves and pumps open and close by themselves (EPANET 2.2 manual, chapter 12).

Each rule takes a link's position and the heads and flow found with it, and gives the position that they call for.
"""

from burstwatch.hydraulics.compiling import compiled
from burstwatch.hydraulics.units import CFS_M3S, FOOT_M

# An active valve is throttling to hold its setting. One that is forced open should be, but fixed demands prevent it.
CLOSED, OPEN, FORCED_OPEN, ACTIVE = range(4)

# EPANET's margins, which keep a link on the brink from flapping.
HEAD_MARGIN_M = 0.0005 * FOOT_M
FLOW_MARGIN_M3S = 0.0001 * CFS_M3S

IMPOSSIBLE_DROP_M = 1e4  # a valve loses this much only when it keeps a fixed demand from its one supply
SHUT_IN_M3S = 2e-5  # a pump of constant power that delivers less is only feeding the seepage of shut links


@compiled
def check_valve(position: int, drop_m: float, flow_m3s: float) -> int:
    if drop_m < -HEAD_MARGIN_M or flow_m3s < -FLOW_MARGIN_M3S:
        return CLOSED
    return OPEN if drop_m > HEAD_MARGIN_M else position


@compiled
def pressure_valve(position: int, held_m: float, other_m: float, open_loss_m: float, flow_m3s: float) -> int:
    """A PRV, with the heads downstream (`held_m`) and upstream measured from its setting.

    A PSV is its mirror image: the heads upstream (`held_m`) and downstream, measured downwards from its setting.
    """
    if position == CLOSED:
        if held_m >= -HEAD_MARGIN_M or other_m <= held_m + HEAD_MARGIN_M:
            return CLOSED
        return ACTIVE if other_m > 0 else OPEN
    if flow_m3s < -FLOW_MARGIN_M3S:
        return CLOSED
    if position == ACTIVE:
        return OPEN if other_m - open_loss_m < -HEAD_MARGIN_M else ACTIVE
    if held_m < HEAD_MARGIN_M:
        return OPEN
    return FORCED_OPEN if position == FORCED_OPEN else ACTIVE


@compiled
def flow_valve(position: int, drop_m: float, flow_m3s: float, setting_m3s: float) -> int:
    if drop_m < -HEAD_MARGIN_M or flow_m3s < -FLOW_MARGIN_M3S:
        return OPEN
    return ACTIVE if flow_m3s >= setting_m3s else position
