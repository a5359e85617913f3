"""A site's network and alarms as GeoJSON (RFC 7946), in layers of one kind of geometry each."""

import json
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from burstwatch.arrays import Array
from burstwatch.report.facts import Assets, ReportedAlarm, Row
from burstwatch.report.mains import Mains
from burstwatch.site.coordinates import to_lon_lat

DECIMALS = 7  # of a degree, a centimetre
Feature = tuple[Array | None, Row]  # a point or a line on the model's map, and its properties


def layers(assets: Assets, alarms: Sequence[ReportedAlarm], crs: str | None) -> dict[str, str]:
    """The text of each file by its name: in longitude and latitude, or without `crs` in the model's coordinates."""
    mains = Mains(assets)
    features: dict[str, Iterable[Feature]] = {
        "links": ((mains.lines.get(link["link"]), link) for link in assets.links),
        "nodes": ((mains.points.get(node["node"]), node) for node in assets.nodes),
        "sensors": ((mains.place_of(sensor), sensor) for sensor in assets.sensors),
        "alarms": map(_alarm, alarms),
        "candidates": (
            (mains.lines.get(pipe["pipe"]), {**pipe, "open": alarm.is_open})
            for alarm in alarms
            for pipe in alarm.candidates
        ),
    }
    return {f"{name}.geojson": _collection(name, layer, crs) for name, layer in features.items()}


def _alarm(alarm: ReportedAlarm) -> Feature:
    """At the middle of its search, or else of its likeliest pipe."""
    place = alarm.dispatch or next(iter(alarm.candidates), {})
    point = None if place.get("x") is None else np.array([place["x"], place["y"]])
    return point, {
        **alarm.row,
        "methods": ", ".join(alarm.row["methods"]),
        "open": alarm.is_open,
        "pipe": place.get("pipe"),
        "radius_m": place.get("radius_m"),
        "doubt": alarm.doubt,
    }


def _collection(name: str, layer: Iterable[Feature], crs: str | None) -> str:
    features = [
        {
            "type": "Feature",
            "geometry": None if shape is None else _geometry(shape, crs),
            "properties": {key: value for key, value in row.items() if key not in ("geometry", "x", "y")},
        }
        for shape, row in layer
    ]
    collection = {"type": "FeatureCollection", "name": name, "features": features}
    return json.dumps(collection, ensure_ascii=False, allow_nan=False, default=datetime.isoformat) + "\n"


def _geometry(shape: Array, crs: str | None) -> dict[str, Any]:
    coordinates = to_lon_lat(shape, crs) if crs else shape
    return {"type": "Point" if shape.ndim == 1 else "LineString", "coordinates": coordinates.round(DECIMALS).tolist()}
