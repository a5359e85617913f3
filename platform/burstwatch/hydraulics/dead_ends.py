"""EPANET 2.2 at a PRV or PSV that is the only way to a part of the network.

While such a valve is active, it joins nothing in EPANET's matrix, so that part has no heads. EPANET then opens the
valve, but only if the node at which it notices is one of the valve's own. Otherwise it gives up.
"""

import numpy as np

from burstwatch.arrays import Indices
from burstwatch.hydraulics.connectivity import parts
from burstwatch.hydraulics.network import Network
from burstwatch.hydraulics.toolkit import EpanetError, Link, Project, Status


def run_past_dead_ends(project: Project, network: Network) -> int:
    """`Project.run_hydraulics`. Such a valve is started again from open, and then fixed open for this solve."""
    tried: set[int] = set()
    fixed: dict[int, float] = {}
    while True:
        try:
            trials = project.run_hydraulics()
            break
        except EpanetError:
            valves = [valve for valve in _isolating_valves(project, network).tolist() if valve not in fixed]
            if not valves:
                raise
        for valve in [valve for valve in valves if valve not in tried] or valves[:1]:
            setting = project.value(Link.SETTING, valve)
            if valve in tried:
                fixed[valve] = setting
                project.set_values(Link.STATUS, [valve], [1])
            else:
                tried.add(valve)
                _regulate_from_open(project, valve, setting)
    for valve, setting in fixed.items():
        if project.value(Link.SETTING, valve) == 0 and project.value(Link.STATUS, valve):  # no control has moved it
            _regulate_from_open(project, valve, setting)
    return trials


def _regulate_from_open(project: Project, valve: int, setting: float) -> None:
    project.set_values(Link.STATUS, [valve], [0])  # a shut valve that is given a setting starts open
    project.set_values(Link.SETTING, [valve], [setting])


def _isolating_valves(project: Project, network: Network) -> Indices:
    """The active PRVs and PSVs with an end in a part that has neither a source nor a node that a valve holds."""
    kinds, start, end = network.link_kinds, network.start_node, network.end_node
    active = np.isin(kinds, ("prv", "psv")) & (project.values(Link.STATE, range(len(kinds))) == Status.ACTIVE)
    held, other = np.where(kinds == "psv", [start, end], [end, start])
    part = parts(network, ~active)
    return np.flatnonzero(active & ~np.isin(part[other], part[[*network.sources, *held[active]]]))
