"""The numbers behind the page's map."""

from typing import Any

import numpy as np

from burstwatch.report.facts import Facts, Row
from burstwatch.report.mains import Mains
from burstwatch.report.wording import percent, whole
from burstwatch.site.coordinates import is_in_degrees
from burstwatch.site.geometry import halfway

DIGITS = 6  # of the map's width


def map_numbers(facts: Facts) -> dict[str, Any] | None:
    """None for a site that has no network, or whose model has no coordinates."""
    mains = Mains(facts.assets)
    if not mains.lines:
        return None
    points = np.vstack(list(mains.lines.values()))
    decimals = DIGITS - int(np.ceil(np.log10(np.ptp(points, axis=0).max() or 1)))
    crs = facts.settings.crs
    stretch = float(np.cos(np.radians(points[:, 1].mean()))) if crs and is_in_degrees(crs) else 1.0
    scales = [
        np.hypot(*(np.diff(line, axis=0) * (stretch, 1)).T).sum() / length_m
        for name, line in mains.lines.items()
        if (length_m := mains.links[name]["length_m"])
    ]
    return {
        "stretch": stretch,  # how long a unit of x is beside one of y
        "units_per_m": float(np.median(scales or [1])),
        "links": [
            {
                "name": name,
                "line": line.round(decimals).tolist(),
                "middle": halfway(line).round(decimals).tolist(),
                "about": _about(mains.links[name]),
            }
            | {key: mains.links[name][key] for key in ("kind", "district", "diameter_mm")}
            for name, line in mains.lines.items()
        ],
        "sources": [
            {"name": node["node"], "kind": node["kind"], "at": [node["x"], node["y"]]}
            for node in facts.assets.nodes
            if node["kind"] != "junction" and node["x"] is not None
        ],
        "sensors": [
            {"name": sensor["sensor"], "kind": sensor["kind"], "status": sensor["status"], "at": place.tolist()}
            for sensor in facts.assets.sensors
            if (place := mains.place_of(sensor)) is not None
        ],
        "searches": {alarm.row["id"]: _search(alarm.dispatch, mains) for alarm in facts.alarms if alarm.dispatch},
    }


def _about(link: Row) -> str:
    if link["kind"] != "pipe":
        return "pump" if link["kind"] == "pump" else f"valve ({link['kind'].upper()})"
    laid = link["installed"] and f"laid {link['installed']}"
    return ", ".join(filter(None, [f"{whole(link['diameter_mm'])} mm", link["material"], laid]))


def _search(dispatch: Row, mains: Mains) -> dict[str, Any]:
    return {
        "pipe": dispatch["pipe"],
        "radius_m": dispatch["radius_m"],
        "percent": percent(dispatch["probability"]),
        "links": mains.within(dispatch["pipe"], dispatch["radius_m"]),
    }
