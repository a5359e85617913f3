"""A track as JSON and arrays. Places go by name, so that leaks outlive a change of model or of gauges."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from burstwatch.locate.shelf import Arrays
from burstwatch.track.doubts import Doubts
from burstwatch.track.leak import Course, Leak
from burstwatch.track.model import Calibration
from burstwatch.track.rig import Rig
from burstwatch.track.snapshots import Snapshots
from burstwatch.track.state import Knowledge, Track, Valving

CURVES = ("knots", "flows", "margins")
PLAIN = ("reviewed", "due", "shut_due", "steps", "misfit_m")


def packed(rig: Rig, track: Track) -> tuple[dict[str, Any], Arrays]:
    known, names = track.known, rig.place_names
    leaks = [
        asdict(leak)
        | {curve: getattr(leak, curve).tolist() for curve in CURVES}
        | {"place": names[leak.place], "places": [names[place] for place in leak.places]}
        for leak in known.leaks
    ]
    state: dict[str, Any] = {"rig": _described(rig), "sizes": dict(known.doubts.sizes), "leaks": leaks}
    state |= {"numbered": known.numbered, "valving": track.valving and asdict(track.valving)}
    arrays = {"noise": known.doubts.noise}
    for prefix, record in (("calibration", known.calibration), ("folded", track.folded)):
        arrays |= {f"{prefix}_{part.name}": getattr(record, part.name) for part in fields(record)}
    return state | {name: getattr(track, name) for name in PLAIN}, arrays


def fits(rig: Rig, state: Mapping[str, Any]) -> bool:
    """Whether it was made with these gauges."""
    return bool(state["rig"] == _described(rig))


def unpacked(rig: Rig, state: Mapping[str, Any], arrays: Arrays) -> Track:
    calibration = Calibration(*(arrays[f"calibration_{part.name}"] for part in fields(Calibration)))
    folded = Snapshots(*(arrays[f"folded_{part.name}"] for part in fields(Snapshots)))
    known = Knowledge(calibration, Doubts(state["sizes"], arrays["noise"]), leaks_of(rig, state), state["numbered"])
    valving = state["valving"] and Valving(**state["valving"])
    return Track(known, folded, **{name: state[name] for name in PLAIN}, valving=valving)


def leaks_of(rig: Rig, state: Mapping[str, Any]) -> list[Leak]:
    """Those that have a place on this rig. One whose pipe is gone takes its likeliest that is left."""
    number, leaks = {name: place for place, name in enumerate(rig.place_names)}, []
    for saved in state["leaks"]:
        odds = {number[name]: odds for name, odds in zip(saved["places"], saved["odds"], strict=True) if name in number}
        if odds:
            changed = {curve: np.array(saved[curve], float) for curve in CURVES} | {"course": Course(**saved["course"])}
            place = number.get(saved["place"], next(iter(odds)))
            leaks.append(Leak(**saved | changed | {"place": place, "places": [*odds], "odds": [*odds.values()]}))
    return leaks


def _described(rig: Rig) -> list[list[object]]:
    return [[part.kind, part.element, part.gauge] for part in rig.parts]
