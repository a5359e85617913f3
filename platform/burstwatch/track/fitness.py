"""Is the calibrated model good enough to send a crew by? Each zone is judged on its own loggers."""

from dataclasses import dataclass, replace

import numpy as np

from burstwatch.arrays import Array, Indices, Mask
from burstwatch.observed.layout import SensorLayout
from burstwatch.observed.mains import node_distances_m
from burstwatch.series.clock import DAY_H
from burstwatch.track.folding import typical
from burstwatch.track.model import Calibration, Model
from burstwatch.track.state import POOR_FIT_M, Track
from burstwatch.words import listing

POOR_LEVELS_M = 2.5  # a fit that takes the zone's median logger to be so far out is no fit
MOST_NAMED = 3


@dataclass(frozen=True, eq=False)
class Fitness:
    node: str  # the one with the most demand, which names the zone
    links: Mask
    loggers: int
    given_m: float | None  # the mean error of the model as it is given
    misfit_m: float  # the median error of the hourly pressures, once it is calibrated
    fit: bool
    text: str


def fitness(layout: SensorLayout, track: Track) -> list[Fitness]:
    """A zone with no working logger is judged on the site's."""
    network, given_m, offset_m = layout.network, _given_m(layout, track), np.abs(track.known.calibration.offset)
    errors_m = np.full(len(given_m), track.misfit_m) if track.errors_m is None else track.errors_m
    working = layout.heads & np.isfinite(errors_m) & track.folded.count.any(axis=0)
    nodes = np.array([measure.element * (measure.kind == "head") for measure in layout.measures])
    working &= network.node_kinds[nodes] == "junction"
    shut, found = track.known.calibration.shut, []
    for zone, inside in enumerate(layout.zones > 0):
        links, own = inside[network.start_node] | inside[network.end_node], working & inside[nodes]
        judges = own if own.any() else working
        misfit_m, level_m = (float(np.median(one[judges])) if judges.any() else 0.0 for one in (errors_m, offset_m))
        given = float(np.nanmean(given_m[judges])) if np.isfinite(given_m[judges]).any() else None
        is_fit = judges.any() and misfit_m <= POOR_FIT_M and level_m <= POOR_LEVELS_M
        text = f"Its misfit is {given:.2g} m as given, and " if given is not None else "Its misfit is "
        text += f"{misfit_m:.2g} m once calibrated"
        text += (
            f", but only if the loggers' levels are typically {level_m:.2g} m wrong."
            if level_m > POOR_LEVELS_M
            else "."
        )
        if not layout.can_be_checked:
            is_fit = False
            text += (
                f" That shows little: {layout.unmetered} tanks and pumps have no sensor, and would fit any readings. "
                "No crew is sent by it: add their levels and flows."
            )
        elif not is_fit:
            worst = np.flatnonzero(judges)[np.argsort(-(errors_m / POOR_FIT_M + offset_m / POOR_LEVELS_M)[judges])]
            text += f" No crew is sent by it. Check {_suspects(layout, worst[:MOST_NAMED], shut[links[shut]])}."
        node = network.node_names[layout.busiest_node(zone)]
        found.append(Fitness(node, links, int(own.sum()), given, misfit_m, bool(is_fit), text))
    return found


def unfit_links(zones: list[Fitness]) -> Mask:
    """A link between two zones needs both to fit."""
    return np.any([zone.links & (not zone.fit) for zone in zones], axis=0)


def _given_m(layout: SensorLayout, track: Track) -> Array:
    """Each measure's mean error of late, with nothing fitted."""
    recent = typical(track.folded)
    usual = recent.week.reshape(len(recent), -1, DAY_H).sum(axis=1) / recent.hours[:, None] @ layout.usual
    recent = replace(recent, inputs=np.where(recent.unread == 1, usual, recent.inputs))
    gaps = Model(layout, Calibration.none(layout, track.known.calibration.unit, recent), []).gaps(recent)
    count = gaps.count.sum(axis=0)
    return np.sum(np.abs(gaps.measures) * gaps.count, axis=0) / np.where(count > 0, count, np.nan)


def _suspects(layout: SensorLayout, loggers: Indices, shut: Indices) -> str:
    network = layout.network
    if not len(loggers):
        return "the loggers, of which none is working"
    if len(shut):
        valves = f"whether {listing((network.link_names[link] for link in shut), MOST_NAMED)} is shut"
    elif len(looped := network.valves[layout.loops[network.valves] != 0]):
        apart_m = node_distances_m(network, np.array([layout.measures[loggers[0]].element]))[
            0, network.start_node[looped]
        ]
        valves = f"the valves near the first, such as {network.link_names[looped[apart_m.argmin()]]}"
    else:
        valves = "the valves near the first"
    return f"the node and level of {listing(layout.measures[logger].gauge for logger in loggers)}, and {valves}"
