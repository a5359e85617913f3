"""Bringing layers on to one map, and measuring on it in metres."""

from dataclasses import dataclass

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from burstwatch.arrays import Array
from burstwatch.errors import BurstwatchError
from burstwatch.gis.layers import Layer, Shapes
from burstwatch.progress import log
from burstwatch.site.coordinates import checked_crs, is_in_area, metres_per_unit


@dataclass(frozen=True, eq=False)
class Frame:
    """The site's map, scaled so that its units are metres in the middle of the mains."""

    crs: str
    scale: Array  # the metres in a unit of x, and in one of y

    @classmethod
    def of(cls, mains: Layer, site_crs: str | None) -> "Frame":
        """The map is in the site's coordinate system, or else in that of its mains."""
        crs = site_crs or _own_crs(mains)
        if crs is None:
            raise BurstwatchError(
                f'{mains.name} does not say its coordinate system: give it in the site file, as in crs = "EPSG:27700".'
            )
        points = shapely.get_coordinates(_on_map(mains, crs))
        if not len(points):
            raise BurstwatchError(f"No feature of {mains.name} has a shape: export it again.")
        middle = np.median(points, axis=0)
        if not is_in_area(middle, crs):
            log.info(
                "The mains of %s lie outside the area of %s: check their coordinate system, and the site's `crs`.",
                mains.name,
                CRS(crs).name,
            )
        return cls(crs, metres_per_unit(middle, crs))

    def shapes_m(self, layer: Layer) -> Shapes:
        return np.asarray(shapely.transform(_on_map(layer, self.crs), lambda points: points * self.scale))

    def on_map(self, points_m: Array) -> Array:
        """In the map's units, to a millimetre or better."""
        decimals = 3 + int(np.ceil(np.log10(self.scale.max()) - 0.5))
        return np.round(points_m / self.scale, max(decimals, 3))


def _own_crs(layer: Layer) -> str | None:
    """None if the layer names none. GeoJSON that names none counts as degrees, whatever numbers it holds."""
    try:
        system = CRS(layer.crs).to_2d() if layer.crs else None
    except ProjError:
        return None
    if system is None or not (system.is_projected or system.is_geographic) or "undefined" in system.name.lower():
        return None
    points = shapely.get_coordinates(layer.shapes)
    if system.is_geographic and len(points) and (np.median(np.abs(points), axis=0) > (360, 90)).any():
        return None
    authority = system.to_authority(min_confidence=90)
    return checked_crs(":".join(authority) if authority else system.to_wkt())


def _on_map(layer: Layer, crs: str) -> Shapes:
    """A layer that names no coordinate system is taken to be in the map's."""
    own, shapes = _own_crs(layer), layer.shapes
    if own and own != crs:
        try:
            transformer = Transformer.from_crs(own, crs, always_xy=True)
        except ProjError:
            raise BurstwatchError(f"{layer.name} cannot be brought into the site's `crs`: export it in that.") from None
        shapes = shapely.transform(shapes, lambda points: np.column_stack(transformer.transform(*points.T.tolist())))
    points, rows = shapely.get_coordinates(shapes, return_index=True)
    if len(wrong := rows[~(np.abs(points) < 1e10).all(axis=1)]):
        raise BurstwatchError(
            f"Feature {layer.row_ids[wrong[0]]} of {layer.name} has coordinates that are not on Earth: "
            "correct it, or the layer's coordinate system."
        )
    return shapes
