"""A track as JSON and arrays. Places go by name, so that leaks outlive a change of model or of gauges."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from burstwatch.arrays import Arrays
from burstwatch.observed.layout import SensorLayout
from burstwatch.track.leak import Course, Leak
from burstwatch.track.model import Calibration
from burstwatch.track.snapshots import Snapshots
from burstwatch.track.state import Estimate, Track, ValveOperation
from burstwatch.track.uncertainty import Uncertainty

# These keys are in users' databases, so they never change. To rename a field, map its key to the new name here.
CURVES = ("knots", "flows", "margins")
TRACK = ("reviewed", "due", "shut_due", "steps", "misfit_m")
LEAK = ("number", "found", "evidence", "revised", "raised", "ended", "merged_into", "searched")
COURSE, VALVING = ("onset", "sudden", "growing", "stopped"), ("onset", "element", "undone")
CALIBRATION = ("resistance", "demand", "offset", "unit", "shut", "inputs")
PRIORS = ("prior_resistance", "prior_demand", "prior_shut")  # which older states lack
FOLDED = ("start", "end", "kind", "time", "week", "inputs", "unread", "measures", "count", "bend")


def packed(layout: SensorLayout, track: Track) -> tuple[dict[str, Any], Arrays]:
    known, names = track.known, layout.place_names
    leaks = [
        _keys(leak, LEAK)
        | {curve: getattr(leak, curve).tolist() for curve in CURVES}
        | {"place": names[leak.place], "places": [names[place] for place in leak.places], "odds": leak.odds}
        | {"course": _keys(leak.course, COURSE)}
        for leak in known.leaks
    ]
    state = _keys(track, TRACK) | {"rig": _described(layout), "sizes": dict(known.uncertainty.sizes), "leaks": leaks}
    state |= {"numbered": known.numbered, "valving": track.valving and _keys(track.valving, VALVING)}
    arrays = _keys(known.calibration, CALIBRATION + PRIORS, "calibration_") | _keys(track.folded, FOLDED, "folded_")
    arrays |= {} if track.errors_m is None else {"errors_m": track.errors_m}
    return state, {"noise": known.uncertainty.noise} | arrays


def fits(layout: SensorLayout, state: Mapping[str, Any]) -> bool:
    """Whether it was made with these gauges."""
    return bool(state["rig"] == _described(layout))


def unpacked(layout: SensorLayout, state: Mapping[str, Any], arrays: Arrays) -> Track:
    uncertainty = Uncertainty(state["sizes"], arrays["noise"])
    known = Estimate(calibration_of(arrays), uncertainty, leaks_of(layout, state), state["numbered"])
    valving = state["valving"] and ValveOperation(**_fields(state["valving"], VALVING))
    folded = Snapshots(**_fields(arrays, FOLDED, "folded_"))
    return Track(known, folded, **_fields(state, TRACK), valving=valving, errors_m=arrays.get("errors_m"))


def calibration_of(arrays: Arrays) -> Calibration:
    priors = tuple(name for name in PRIORS if f"calibration_{name}" in arrays)
    return Calibration(**_fields(arrays, CALIBRATION + priors, "calibration_"))


def with_gauge_renamed(state: Mapping[str, Any], old: str, new: str) -> dict[str, Any]:
    def place(name: str) -> str:
        return f"gauge {new}" if name == f"gauge {old}" else name

    rig = [[kind, element, new if gauge == old else gauge] for kind, element, gauge in state["rig"]]
    leaks = [leak | {"place": place(leak["place"]), "places": [*map(place, leak["places"])]} for leak in state["leaks"]]
    return {**state, "rig": rig, "leaks": leaks}


def leaks_of(layout: SensorLayout, state: Mapping[str, Any]) -> list[Leak]:
    """Those that have a place on this sensor layout. One whose pipe is gone takes its likeliest that is left."""
    number, leaks = {name: place for place, name in enumerate(layout.place_names)}, []
    for saved in state["leaks"]:
        odds = {number[name]: odds for name, odds in zip(saved["places"], saved["odds"], strict=True) if name in number}
        if odds:
            place, course = number.get(saved["place"], next(iter(odds))), Course(**_fields(saved["course"], COURSE))
            fields: Any = _fields(saved, LEAK) | {curve: np.array(saved[curve], float) for curve in CURVES}
            leaks.append(Leak(**fields, place=place, course=course, places=[*odds], odds=[*odds.values()]))
    return leaks


def _described(layout: SensorLayout) -> list[list[object]]:
    return [[part.kind, part.element, part.gauge] for part in layout.parts]


def _keys(record: object, names: tuple[str, ...], prefix: str = "") -> dict[str, Any]:
    return {prefix + name: getattr(record, name) for name in names}


def _fields(stored: Mapping[str, Any], names: tuple[str, ...], prefix: str = "") -> dict[str, Any]:
    return {name: stored[prefix + name] for name in names}
