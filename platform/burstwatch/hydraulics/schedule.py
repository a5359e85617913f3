"""A file's simple controls, tanks and clock, as the arrays with which the kernel runs an extended period."""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.hydraulics.network import Network, Tank
from burstwatch.hydraulics.sections import InpRow, Sections, is_number
from burstwatch.hydraulics.state import Mode
from burstwatch.hydraulics.toolkit import Link, Node, Project, Time

BELOW, ABOVE, AT_TIME, AT_CLOCK = range(4)  # the toolkit's codes


class Control(NamedTuple):
    kind: int
    link: int
    mode: int
    setting: float
    node: int  # -1 for a control on time
    value: float  # a tank's level in metres, or seconds


class Controls(NamedTuple):
    """In the file's order, since of two that act on a link at once, the later one stands."""

    kind: Indices
    device: Indices
    mode: Array
    setting: Array
    tank: Indices  # -1 for a control on time
    threshold: Array  # the tank's m3, or seconds: of the run, or of its first day


class Tanks(NamedTuple):
    node: Indices
    first_m3: Array
    least_m3: Array
    most_m3: Array
    first_point: Indices  # its rows of (volume, head) are points[first_point[k] : first_point[k + 1]]
    points: Array
    link_tank: Indices  # for each end of a link that is at a tank
    link_device: Indices
    link_sign: Array  # 1 if the link's flow runs into the tank


class Timetable(NamedTuple):
    """A period is a time through which every pattern is constant, and in which no reading is due but at its start."""

    edges_s: Array  # of the periods
    reading: Indices  # the step that is read at the start of each period, or -1
    step_s: float
    hydraulic_step_s: float
    pattern_step_s: float
    pattern_start_s: float


class Schedule(NamedTuple):
    clock: Timetable
    tanks: Tanks
    controls: Controls
    patterned: Mask  # the devices that are pumps whose speed follows a pattern
    open_scale: Array  # each device's factor on its loss, unless it is a TCV with a setting


def kernel_can_follow(network: Network, sections: Sections, controls: list[Control]) -> bool:
    """Whether the file has no rules, and controls only on time and on tanks' levels."""
    on_nodes = [control.node for control in controls if control.kind in (BELOW, ABOVE)]
    return not sections.rows["RULES"] and bool((network.node_kinds[on_nodes] == "tank").all())


def read_controls(network: Network, project: Project, sections: Sections) -> list[Control]:
    return [_control(network, project, number, row) for number, row in enumerate(sections.of("CONTROLS"), 1)]


def _control(network: Network, project: Project, number: int, row: InpRow) -> Control:
    """The toolkit gives an open valve the setting 1, so the row's own word tells the two apart."""
    found: list[Any] = [kind() for kind in (ctypes.c_int, ctypes.c_int, ctypes.c_double, ctypes.c_int, ctypes.c_double)]
    project.call("getcontrol", number, *map(ctypes.byref, found))
    code, link, setting, node, value = (part.value for part in found)
    kind = network.link_kinds[link - 1]
    if kind in ("pipe", "pump"):
        mode, setting = Mode.OPEN if setting > 0 else Mode.SHUT, setting * (kind == "pump")
    elif is_number(row.word(2)):
        mode, setting = Mode.REGULATING, setting * network.units.setting(kind)
    else:
        mode, setting = Mode.OPEN if row.word(2).upper().startswith("OPEN") else Mode.SHUT, 0.0
    return Control(code, link - 1, mode, setting, node - 1, value * (network.units.length_m if node else 1))


def plan_clock(network: Network, project: Project, steps: int, step_s: int) -> Timetable:
    end_s, pattern_s = (steps - 1) * step_s + 1, network.pattern_step_s
    starts_s = np.union1d(
        np.arange(0, end_s, step_s), np.arange(-network.pattern_start_s % pattern_s, end_s, pattern_s)
    )
    hydraulic_s = project.seconds("gettimeparam", Time.HYDRAULIC_STEP)
    return Timetable(
        np.append(starts_s, end_s).astype(float),
        np.where(starts_s % step_s == 0, starts_s // step_s, -1),
        *map(float, (step_s, hydraulic_s, pattern_s, network.pattern_start_s)),
    )


def pattern_factors(
    network: Network, project: Project, code: Node | Link, elements: Indices, clock: Timetable
) -> Array:
    """(period, element), for reservoirs or pumps. NaN where one has no pattern."""
    period = (clock.edges_s[:-1].astype(np.int64) + network.pattern_start_s) // network.pattern_step_s
    patterns = [np.array([np.nan]), *network.patterns.values()]
    factors = np.empty((len(period), len(elements)))
    for column, number in enumerate(project.values(code, elements).astype(int)):
        factors[:, column] = patterns[number].take(period, mode="wrap")
    return factors


def plan_controls(network: Network, controls: list[Control], device_links: Indices) -> Controls:
    number = {tank.node: k for k, tank in enumerate(network.tanks)}

    def threshold(control: Control) -> float:
        if control.kind in (BELOW, ABOVE):
            return float(network.tanks[number[control.node]].volume_m3(control.value))
        return control.value - network.start_clock_s * (control.kind == AT_CLOCK)

    return Controls(
        kind=np.array([control.kind for control in controls], dtype=np.int64),
        device=np.searchsorted(device_links, [control.link for control in controls]),
        mode=np.array([control.mode for control in controls], dtype=float),
        setting=np.array([control.setting for control in controls], dtype=float),
        tank=np.array([number.get(control.node, -1) for control in controls], dtype=np.int64),
        threshold=np.array([threshold(control) for control in controls], dtype=float),
    )


def plan_tanks(network: Network, device_start: Indices, device_end: Indices) -> Tanks:
    tanks = network.tanks
    nodes = np.array([tank.node for tank in tanks], dtype=np.int64)
    is_end, device, at_tank = np.nonzero(np.array([device_start, device_end])[..., None] == nodes)
    points = [_heads_by_volume(tank, network.elevation_m[tank.node]) for tank in tanks]
    return Tanks(
        node=nodes,
        first_m3=np.array([tank.volume_m3(tank.initial_level_m) for tank in tanks], dtype=float),
        least_m3=np.array([tank.volume_m3(tank.min_level_m) for tank in tanks], dtype=float),
        most_m3=np.array([tank.volume_m3(tank.max_level_m) for tank in tanks], dtype=float),
        first_point=np.cumsum([0, *map(len, points)]),
        points=np.concatenate([np.empty((0, 2)), *points]),
        link_tank=at_tank.copy(),
        link_device=device.copy(),
        link_sign=2.0 * is_end - 1,
    )


def _heads_by_volume(tank: Tank, floor_m: float) -> Array:
    level_m = tank.min_level_m + np.arange(2.0) if tank.volume_curve is None else tank.volume_curve[:, 0]
    return np.column_stack([tank.volume_m3(level_m), floor_m + level_m])
