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
    """A zone with no working logger is judged on the site's. None fits unless the site does, as one may by chance."""
    network, given_m, offset_m = layout.network, _given_m(layout, track), np.abs(track.known.calibration.offset)
    has_no_datum = layout.ground_error_m > 0  # Such a logger's offset is only the level of its ground.
    given_m[has_no_datum], offset_m[has_no_datum] = np.nan, 0.0
    errors_m = np.full(len(given_m), track.misfit_m) if track.errors_m is None else track.errors_m
    nodes = np.array([measure.element * (measure.kind == "head") for measure in layout.measures])
    working = layout.heads & np.isfinite(errors_m) & track.folded.count.any(axis=0)
    working &= network.node_kinds[nodes] == "junction"
    badness, shut, found = errors_m / POOR_FIT_M + offset_m / POOR_LEVELS_M, track.known.calibration.shut, []

    def fits(loggers: Mask) -> bool:
        return bool(
            loggers.any() and _median(errors_m, loggers) <= POOR_FIT_M and _median(offset_m, loggers) <= POOR_LEVELS_M
        )

    for zone, inside in enumerate(layout.zones > 0):
        links, own = inside[network.start_node] | inside[network.end_node], working & inside[nodes]
        judges = own if own.any() else working
        given = float(np.nanmean(given_m[judges])) if np.isfinite(given_m[judges]).any() else None
        misfit_m, is_fit = _median(errors_m, judges), fits(judges) and fits(working) and layout.can_be_checked
        text = _in_words(given, misfit_m, _median(offset_m, judges))
        if not layout.can_be_checked:
            text += (
                f" That shows little: {layout.unmetered} tanks and pumps have no sensor, and would fit any readings."
            )
            text += " No crew is sent by it: add their levels and flows."
        elif not is_fit:
            blamed = np.flatnonzero(working if fits(judges) else judges)
            worst = blamed[np.argsort(-badness[blamed])[:MOST_NAMED]]
            text += " It does not fit the site as a whole." * fits(judges)
            text += f" No crew is sent by it. Check {_suspects(layout, worst, shut[links[shut]])}."
        node = network.node_names[layout.busiest_node(zone)]
        found.append(Fitness(node, links, int(own.sum()), given, misfit_m, is_fit, text))
    return found


def unfit_links(zones: list[Fitness]) -> Mask:
    """A link between two zones needs both to fit."""
    return np.any([zone.links & (not zone.fit) for zone in zones], axis=0)


def _median(values: Array, chosen: Mask) -> float:
    return float(np.median(values[chosen])) if chosen.any() else 0.0


def _in_words(given_m: float | None, misfit_m: float, level_m: float) -> str:
    given = "" if given_m is None else f"{given_m:.2g} m as given, and "
    levels = f", but only if the loggers' levels are typically {level_m:.2g} m wrong" * (level_m > POOR_LEVELS_M)
    return f"Its misfit is {given}{misfit_m:.2g} m once calibrated{levels}."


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
        valves = f"what seems to be shut: {listing((network.link_names[link] for link in shut), MOST_NAMED)}"
    elif len(looped := network.valves[layout.loops[network.valves] != 0]):
        apart_m = node_distances_m(network, np.array([layout.measures[loggers[0]].element]))[
            0, network.start_node[looped]
        ]
        valves = f"the valves near the first, such as {network.link_names[looped[apart_m.argmin()]]}"
    else:
        valves = "the valves near the first"
    return f"the node and level of {listing(layout.measures[logger].gauge for logger in loggers)}, and {valves}"
