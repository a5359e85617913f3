"""The coordinate system of a site's map. PROJ loads late, since most commands have no use for it."""

import re
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from burstwatch.arrays import Array
from burstwatch.errors import BurstwatchError
from burstwatch.site.names import checked_text

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

LON_LAT, WEB_MERCATOR, EARTH_RADIUS_M = "OGC:CRS84", "EPSG:3857", 6_378_137
MARGIN_DEGREES = 3.0  # utilities use a grid well past its official edge


def checked_crs(name: str) -> str:
    checked_text(name)  # PROJ stops reading at a zero byte, which the database cannot store.
    _transformer(name)
    return name


def checked_tile_url(url: str) -> str:
    """Its host goes into the desk's content security policy, so that holds nothing else."""
    if not re.fullmatch(r"https?://[A-Za-z0-9.-]+(:\d+)?/[!-~]+", url) or not all(f"{{{key}}}" in url for key in "zxy"):
        raise ValueError("give an address such as https://tiles.example.org/{z}/{x}/{y}.png")
    return url


def checked_tile_fields(url: str) -> str:
    if unknown := re.search(r"\{(?![zxyr]\})[^{}]*\}", url):
        raise ValueError(f"only {{z}}, {{x}}, {{y}} and {{r}} are filled in, so write out {unknown[0][:40]}")
    return url


def is_in_degrees(crs: str) -> bool:
    return _system(crs).is_geographic


def to_lon_lat(points: Array, crs: str) -> Array:
    """One (x, y), or rows of them."""
    lon_lat = np.stack(_transformer(crs).transform(*points.T.tolist()), axis=-1)
    if not (np.abs(lon_lat) <= (180, 90)).all():
        raise BurstwatchError(f"The network's coordinates are not on Earth in {crs}: correct `crs` in the site file.")
    return lon_lat


def from_lon_lat(lon: float, lat: float, crs: str) -> tuple[float, float]:
    """Infinite for a place that the system cannot map."""
    return _transformer(crs).transform(lon, lat, direction="INVERSE")


def to_web_mercator(points: Array, crs: str) -> Array:
    """As street tiles are drawn."""
    lon, lat = np.radians(to_lon_lat(points, crs)).T
    return EARTH_RADIUS_M * np.stack([lon, np.arcsinh(np.tan(lat))], axis=-1)


def metres_per_unit(point: Array, crs: str) -> Array:
    """The lengths on the ground of a unit of x and of a unit of y, at this point."""
    from pyproj import Geod

    step = 1e-4 if is_in_degrees(crs) else 10.0
    (lon, lat), moved = to_lon_lat(point, crs), to_lon_lat(point + step * np.eye(2), crs)
    return np.array([Geod(ellps="WGS84").inv(lon, lat, *other)[2] for other in moved]) / step


def is_in_area(point: Array, crs: str) -> bool:
    """Whether the point lies in the part of the world that the system is meant for, if it names one."""
    (lon, lat), area = to_lon_lat(point, crs), _system(crs).area_of_use
    if area is None:
        return True
    width = (area.east - area.west) % 360 or 360
    in_width = (lon - area.west + MARGIN_DEGREES) % 360 <= width + 2 * MARGIN_DEGREES
    return in_width and area.south - MARGIN_DEGREES <= lat <= area.north + MARGIN_DEGREES


@lru_cache
def _system(crs: str) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        system = CRS(crs)
    except CRSError:
        system = None
    if system is None or not (system.is_projected or system.is_geographic):
        raise BurstwatchError(f"{crs[:40]!r} is no coordinate system of a map: give a code such as EPSG:27700.")
    return system


@lru_cache
def _transformer(crs: str) -> "Transformer":
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(_system(crs), LON_LAT, always_xy=True)
    except ProjError:
        raise BurstwatchError(f"{crs[:40]!r} has no way to longitude and latitude: give another EPSG code.") from None
