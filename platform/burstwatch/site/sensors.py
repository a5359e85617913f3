"""The table of a site's sensors: what each measures, in which unit, and where on the network."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from burstwatch.errors import BurstwatchError
from burstwatch.exports.units import STORE_UNITS, parse_unit
from burstwatch.hydraulics.network import Network
from burstwatch.progress import log
from burstwatch.site.coordinates import from_lon_lat
from burstwatch.site.file import SiteFile
from burstwatch.site.names import checked_name, checked_text

STORED_AS_FLOW = ("demand", "volume")  # a metered user's draw, and a meter that counts m3
AXES = (("x", "y"), ("easting", "northing"), ("eastings", "northings"))  # the headers of a position
DEGREES = (("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("lng", "lat"))


@dataclass(frozen=True)
class SensorEntry:
    kind: str
    element: str | None
    export_unit: str | None
    position: tuple[float, float] | None = None  # on the site's map
    is_user: bool = False  # It measures the draw at a node, and not the flow in a link.


def read_sensors(path: Path, crs: str | None = None) -> dict[str, SensorEntry]:
    from burstwatch.exports.tables import read_table  # It loads pandas, which the hourly job does without.

    table = read_table(path)
    for column in ("sensor", "kind"):
        if column not in table:
            raise BurstwatchError(f"{path} has no column {column}: give it the header sensor,kind,element,unit.")
    table = table.rename(columns=lambda header: re.sub(r"[ _]?(coord\w*|\(\w+\))$", "", header) or header)
    axes = next((pair for pair in (*AXES, *DEGREES) if pair[0] in table and pair[1] in table), None)
    if not axes and (lone := {axis for pair in (*AXES, *DEGREES) for axis in pair}.intersection(table)):
        log.info("%s has the column %s, which is not used: a position needs both x and y.", path, min(lone))
    if axes in DEGREES and not crs:
        log.info("The longitudes and latitudes in %s are not used, since the site file has no `crs`.", path)
    sensors: dict[str, SensorEntry] = {}
    for row in table.to_dict("records"):
        name, kind, element, unit = (row.get(column, "") for column in ("sensor", "kind", "element", "unit"))
        if not name or name in sensors:
            raise BurstwatchError(
                f"{path} has {f'{name!r} twice' if name else 'a row with no sensor'}: give each one row."
            )
        cells = [row[axis] for axis in axes or ()]
        position = _position(cells)
        if position and not np.isfinite(position).all():
            if not element:
                raise BurstwatchError(
                    f"{path} puts {name!r} at {cells[0]!r}, {cells[1]!r}: give two numbers, or neither."
                )
            position = None
        if position and axes in DEGREES:
            position = from_lon_lat(*position, crs) if crs else None
        sensors[checked_name(name)] = _checked_entry(str(path), name, kind, element, unit, position)
    return sensors


def _position(cells: Sequence[str]) -> tuple[float, float] | None:
    """None if the cells are blank, and NaN for one that is no number."""
    import pyarrow as pa

    from burstwatch.exports.numbers import is_missing, parse_numbers

    if all(not cell or is_missing(cell) for cell in cells):
        return None
    # The last mark is the decimal one. If it was meant to group thousands, the sensor is far off, and is named.
    marks = ["," if cell.rfind(",") > cell.rfind(".") and cell.count(",") == 1 else "." for cell in cells]
    x, y = (float(parse_numbers(pa.array([cell]), mark)[0]) for cell, mark in zip(cells, marks, strict=True))
    return x, y


def declared_sensors(form: SiteFile, folder: Path, crs: str | None = None) -> dict[str, SensorEntry]:
    """Those of the site file's table, and those whose own section gives a kind."""
    sensors = read_sensors(folder / form.sensors, crs) if form.sensors else {}
    for name, section in form.sensor.items():
        if section.kind and name in sensors:
            raise BurstwatchError(f"Sensor {name!r} has a kind in {form.sensors} and in the site file: keep one.")
        if section.kind:
            sensors[name] = _checked_entry(
                "The site file", name, section.kind, section.element, section.unit, section.position
            )
        elif section.element or section.unit or section.position:
            raise BurstwatchError(
                f"The site file gives {name!r} an element, a position or a unit, but no kind: add it."
            )
    return sensors


def _checked_entry(
    source: str, name: str, kind: str, element: str | None, unit: str | None, position: tuple[float, float] | None
) -> SensorEntry:
    is_user = kind.lower() == "demand"
    kind = "flow" if kind.lower() in STORED_AS_FLOW else kind.lower()
    if kind not in STORE_UNITS:
        raise BurstwatchError(
            f"{source} gives {name!r} the kind {kind!r}: choose from {', '.join([*STORE_UNITS, *STORED_AS_FLOW])}."
        )
    if unit and not _suits(unit, kind):
        raise BurstwatchError(f"{source} gives {name!r} the unit {unit!r}, which is no unit of {kind}: correct it.")
    return SensorEntry(kind, checked_text(element) or None, unit or None, position, is_user)


def check_element(name: str, kind: str, element: str, network: Network) -> None:
    """A flow is measured in a link, or at a metered user's node; anything else at a node."""
    if element not in network.node_names and not (kind == "flow" and element in network.link_names):
        what = "link or node" if kind == "flow" else "node"
        raise BurstwatchError(
            f"Sensor {name!r} is at {element!r}, which is no {what} of the network: correct its element."
        )


def _suits(text: str, kind: str) -> bool:
    unit = parse_unit(text)
    return unit is not None and unit.measures(kind)
