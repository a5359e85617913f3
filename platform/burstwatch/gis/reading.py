"""The layers of a site file as features with ids, in metres on one map."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import shapely

from burstwatch.arrays import Indices, Mask
from burstwatch.errors import BurstwatchError
from burstwatch.exports.notes import Notes
from burstwatch.gis import columns
from burstwatch.gis.features import LayerProblem
from burstwatch.gis.frame import Frame
from burstwatch.gis.joining import SNAPPED_M
from burstwatch.gis.layers import Layer, Shapes, read_layer
from burstwatch.site.layers import LayerSection

POINT, LINE, POLYGON = range(3)  # shapely's dimensions
SHAPE_NAMES = ("points", "lines", "polygons")


@dataclass(frozen=True, eq=False)
class Features:
    layer: Layer
    ids: Sequence[str]
    shapes: Shapes  # in metres


@dataclass
class LayerReader:
    """It gathers the notes and the problems of all the layers."""

    folder: Path
    frame: Frame
    notes: Notes = field(default_factory=Notes)
    problems: list[LayerProblem] = field(default_factory=list)

    def read(self, section: LayerSection, role: str, dimensions: Sequence[int]) -> Features:
        return self.features(read_layer(section, self.folder, role), section, role, dimensions)

    def features(self, layer: Layer, section: LayerSection, role: str, dimensions: Sequence[int]) -> Features:
        """Those whose shapes have one of these dimensions."""
        shapes = self.frame.shapes_m(layer)
        ids = columns.read_ids(
            layer, section, self.notes, columns.DISTRICT_NAMES if role == "districts" else columns.IDS
        )
        unnamed = [row for row, name in enumerate(ids) if not name]
        for row in unnamed:
            ids[row] = f"{role}-{layer.row_ids[row]}"
        every = Features(layer, ids, shapes)
        is_drawn = np.isin(shapely.get_dimensions(shapes), dimensions)
        if not is_drawn.any():
            wanted = " or ".join(SHAPE_NAMES[dimension] for dimension in dimensions)
            raise BurstwatchError(f"{layer.name} holds no {wanted}, as {role} must be: give another layer.")
        self.report("no id", every, unnamed)
        self.report("no shape", every, np.flatnonzero(~is_drawn))
        if role != "districts":  # A district may be drawn as several polygons.
            counts = Counter(ids)
            self.report("same id", every, [row for row, name in enumerate(ids) if counts[name] > 1])
        return Features(layer[is_drawn], [ids[row] for row in np.flatnonzero(is_drawn)], shapes[is_drawn])

    def report(self, kind: str, features: Features, rows: Iterable[int], details: Sequence[str] | None = None) -> None:
        """Note a problem of these features. `details` has an entry for every feature."""
        chosen = np.fromiter(rows, np.int64)
        for row, (x, y) in zip(chosen, self.places(features.shapes[chosen]), strict=True):
            self.problems.append(
                LayerProblem(kind, features.ids[row], x, y, details[row] if details else features.layer.name)
            )

    def places(self, shapes: Shapes) -> list[list[float]]:
        """The (x, y) on the site's map of a point of each shape: the middle, if it is a line."""
        points = shapely.point_on_surface(shapes)
        is_line = shapely.get_type_id(shapes) == shapely.GeometryType.LINESTRING
        points[is_line] = shapely.line_interpolate_point(shapes[is_line], 0.5, normalized=True)
        points_m = np.column_stack([shapely.get_x(points), shapely.get_y(points)])
        return list(self.frame.on_map(points_m).tolist())

    def single_lines(self, mains: Features) -> tuple[Shapes, Indices]:
        """Each unbroken line of the mains that has a length and is not drawn twice, and its feature."""
        shapes = mains.shapes.copy()
        is_several = shapely.get_type_id(shapes) != shapely.GeometryType.LINESTRING
        shapes[is_several] = shapely.line_merge(shapes[is_several])
        lines, feature = shapely.get_parts(shapes, return_index=True)
        is_long = shapely.length(lines) > SNAPPED_M
        lines, feature = lines[is_long], feature[is_long]
        self.report("no shape", mains, np.setdiff1d(np.arange(len(shapes)), feature))
        is_first = _is_first(shapely.to_wkb(shapely.normalize(lines)))
        self.report("drawn twice", mains, np.unique(feature[~is_first]))
        return lines[is_first], feature[is_first]


def _is_first(keys: Iterable[bytes]) -> Mask:
    first: dict[bytes, int] = {}
    return np.array([first.setdefault(key, row) == row for row, key in enumerate(keys)], bool)
