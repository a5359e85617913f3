"""GIS layers for tests. Coordinates are given in metres from a corner in Bristol, in EPSG:27700."""

import numpy as np
import shapely
from pyogrio import raw
from pyproj import Transformer

from burstwatch.gis.building import build_network
from burstwatch.hydraulics.connectivity import parts
from burstwatch.site.layers import GisSection

CORNER, GRID = np.array([360_000.0, 170_000.0]), "EPSG:27700"
# A trunk with a tee that was drawn 0.3 m short, a bent main that closes the loop, and a main that only crosses.
MAINS = {
    "trunk": [(0, 0), (400, 0)],
    "tee": [(100, 0.3), (100, 200)],
    "loop": [(400, 0), (400, 200), (100, 200)],
    "spur": [(400, 0), (600, 0)],
    "over": [(600, 0), (600, 100), (300, 100)],
}


def at(x, y):
    return (CORNER + np.array([x, y])).tolist()


def write_layer(path, shapes, crs=GRID, layer=None, kind=None, **columns):
    """`shapes` maps ids to points, lines or shapely's own. The file is in `crs`, or names none if that is None."""
    drawn = [
        one
        if isinstance(one, shapely.Geometry | None)
        else (shapely.LineString if np.ndim(one) == 2 else shapely.Point)(one)
        for one in shapes.values()
    ]
    transformer = Transformer.from_crs(GRID, crs or GRID, always_xy=True)
    drawn = shapely.transform(drawn, lambda xy: np.column_stack(transformer.transform(*(xy + CORNER).T.tolist())))
    columns = {"id": list(shapes)} | columns
    fields = [np.array(cells, object if str in map(type, cells) else None) for cells in columns.values()]
    kind = kind or drawn[0].geom_type
    raw.write(path, shapely.to_wkb(drawn), fields, list(columns), crs=crs, geometry_type=kind, layer=layer)
    return path


def built(folder, mains=MAINS, columns=None, section=None, site_crs=None, **gis):
    write_layer(folder / "mains.gpkg", mains, kind="Unknown", **(columns or {"diameter": [100] * len(mains)}))
    form = GisSection.model_validate({"mains": {"file": "mains.gpkg", **(section or {})}, "sources": [at(0, 0)]} | gis)
    return build_network(form, folder, site_crs)


def problems(found, kind):
    return sorted({problem.name for problem in found.problems if problem.kind == kind})


def pieces(network):
    """The sets of pipes that open links join."""
    part = parts(network, ~network.closed)[network.start_node]
    found = [
        {network.link_names[pipe] for pipe in network.pipes if part[pipe] == one} for one in set(part[network.pipes])
    ]
    return sorted(found, key=sorted)
