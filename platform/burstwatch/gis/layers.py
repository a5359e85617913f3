"""One layer of a GeoPackage, a shapefile or a GeoJSON file, as shapes and columns of text."""

import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyogrio
import shapely
from numpy.typing import NDArray
from pyogrio.errors import DataLayerError, DataSourceError

from burstwatch.arrays import Mask
from burstwatch.errors import BurstwatchError
from burstwatch.exports import limits
from burstwatch.exports.sources import ZIP
from burstwatch.progress import log
from burstwatch.site.layers import LayerSection
from burstwatch.words import listing, printable, quoted

MAX_BYTES = 1024 * limits.MIB  # of a layer's files, unpacked
MAX_FEATURES = 500_000  # in a layer, before its filter
MAX_VERTICES = 10_000_000
SMALLER = "export only the area and the columns that you need"
GEOPACKAGE, SHAPEFILE = b"SQLite format 3\0", b"\0\0\x27\x0a"  # how their files begin
LISTED_COLUMNS = 40

Shapes = NDArray[np.object_]  # of shapely's geometries, with None for a feature that has none


@dataclass(frozen=True, eq=False)
class Layer:
    name: str  # for messages
    crs: str | None
    shapes: Shapes
    columns: Mapping[str, NDArray[Any]]  # as the file types them
    row_ids: NDArray[np.int64]  # the numbers that the file gives its features

    def __len__(self) -> int:
        return len(self.shapes)

    def __getitem__(self, rows: Mask) -> "Layer":
        columns = {name: values[rows] for name, values in self.columns.items()}
        return replace(self, shapes=self.shapes[rows], columns=columns, row_ids=self.row_ids[rows])

    def cells(self, column: str) -> list[str]:
        """The column of this name, in any case, as text. A missing value is an empty string."""
        alike = (name for name in self.columns if name.casefold() == column.casefold())
        found = column if column in self.columns else next(alike, None)
        if found is None:
            present = listing(self.columns, LISTED_COLUMNS) or "none"
            raise BurstwatchError(f"{self.name} has no column {quoted(column)}: its columns are {present}.")
        return [as_text(value) for value in self.columns[found].tolist()]


def as_text(value: object) -> str:
    """A whole number has no point, since a column of them that has a blank is read as floats."""
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return " ".join(unicodedata.normalize("NFC", printable(str(value))).split())


def read_layer(section: LayerSection, folder: Path, role: str) -> Layer:
    """The features that pass the section's filter. `role` is its key in the site file, such as mains."""
    path = folder / section.file
    _check_file(path)
    with _readable(path.name):
        name = _chosen_layer(path, section.layer, role)
        about = pyogrio.read_info(path, layer=name, encoding=section.encoding, force_feature_count=True)
        limits.check(path.name, about["features"], MAX_FEATURES, "features", SMALLER)
        meta, row_ids, wkb, fields = pyogrio.raw.read(
            path, layer=name, encoding=section.encoding, force_2d=True, return_fids=True, datetime_as_string=True
        )
        if wkb is None:
            raise BurstwatchError(f"{path.name} is a table with no shapes: give a layer that is drawn on the map.")
        if len(wkb) != about["features"] and about["driver"] != "ESRI Shapefile":  # That also counts deleted rows.
            raise BurstwatchError(
                f"{path.name} has {len(wkb):,} of its {about['features']:,} features: export it again."
            )
        shapes = shapely.from_wkb(wkb, on_invalid="ignore")
    limits.check(path.name, int(shapely.get_num_coordinates(shapes).sum()), MAX_VERTICES, "vertices", SMALLER)
    columns = dict(zip(meta["fields"], fields, strict=True))
    if about["fid_column"]:
        columns.setdefault(about["fid_column"], row_ids)
    shapes[shapely.is_empty(shapes)] = None
    layer = Layer(path.name, meta["crs"], shapes, columns, row_ids)
    if not len(layer):
        raise BurstwatchError(f"{layer.name} has no features: export it again, or take `{role}` out of the site file.")
    return _filtered(layer, section)


def _check_file(path: Path) -> None:
    """GDAL reads a hundred formats, some of which point to other files. Only those that the manual names are let in."""
    try:
        with path.open("rb") as file:
            start = file.read(1024)
        parts = [path]
        if start.startswith(SHAPEFILE):
            parts += _companions(path, start)
        size = sum(part.stat().st_size for part in parts)
        if start.startswith(ZIP):
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
                if not any(name.lower().endswith((".shp", ".gpkg")) for name in archive.namelist()):
                    raise BurstwatchError(
                        f"{path.name} holds no shapefile or GeoPackage: unpack it, and name the layer."
                    )
        elif not (start.startswith((SHAPEFILE, GEOPACKAGE)) or re.match(rb"(\xef\xbb\xbf)?\s*\{[^\0]", start)):
            raise BurstwatchError(
                f"{path.name} is no GeoPackage, shapefile or GeoJSON in UTF-8: export the layer as one of these."
            )
    except zipfile.BadZipFile:
        raise BurstwatchError(f"{path.name} is damaged or cut short: export it again.") from None
    except OSError as error:
        raise BurstwatchError(f"Cannot read {path} ({error.strerror}): check the path.") from None
    limits.check(path.name, -(-size // limits.MIB), MAX_BYTES // limits.MIB, "MiB", SMALLER)


def _companions(path: Path, header: bytes) -> list[Path]:
    """A shapefile's index and table. GDAL would read one that is cut short as if its last features were blank."""
    beside = {one.suffix.lower(): one for one in path.parent.iterdir() if one.stem == path.stem}
    for suffix in (".shx", ".dbf"):
        if suffix not in beside:
            raise BurstwatchError(
                f"{path.name} needs {path.stem}{suffix} beside it: copy all of the shapefile's files."
            )
    with beside[".dbf"].open("rb") as file:
        table = file.read(12)
    rows, header_bytes, row_bytes = (int.from_bytes(part, "little") for part in (table[4:8], table[8:10], table[10:]))
    stated_bytes = {path: 2 * int.from_bytes(header[24:28]), beside[".dbf"]: max(header_bytes + rows * row_bytes, 32)}
    for part, size in stated_bytes.items():
        if part.stat().st_size < size:
            raise BurstwatchError(f"{part.name} is cut short: copy or export the shapefile again.")
    return [beside[".shx"], beside[".dbf"]]


@contextmanager
def _readable(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # GDAL warns of shapes that it drops, and those are reported later.
            yield
    except (UnicodeError, LookupError):
        raise BurstwatchError(
            f"The text of {name} cannot be decoded: save it in UTF-8, or give a shapefile its `encoding`."
        ) from None
    except (DataSourceError, DataLayerError, ValueError) as error:
        cause = quoted(str(error).partition(";")[0].rpartition("' ")[2].rstrip(". "))
        raise BurstwatchError(f"{name} is damaged or cut short (GDAL says {cause}): export it again.") from None


def _chosen_layer(path: Path, wanted: str | None, role: str) -> str:
    names = [str(name) for name, geometry in pyogrio.list_layers(path) if geometry]
    if len(names) == 1 and not wanted:
        return names[0]
    if found := [name for name in names if name.casefold() == (wanted or role).casefold()]:
        return found[0]
    if not names:
        raise BurstwatchError(f"{path.name} has no layer with shapes: export it again.")
    raise BurstwatchError(
        f"{path.name} has the layers {listing(names, LISTED_COLUMNS)}: name one, "
        f'as in {role} = {{file = "{path.name}", layer = "{names[0]}"}}.'
    )


def _filtered(layer: Layer, section: LayerSection) -> Layer:
    is_kept = np.ones(len(layer), bool)
    for column, values in section.only.items():
        is_kept &= having(layer, column, values)
    for column, values in section.without.items():
        is_kept &= ~having(layer, column, values)
    if not is_kept.any():
        raise BurstwatchError(f"No feature of {layer.name} passes its filter: correct `only` or `without`.")
    return layer[is_kept]


def having(layer: Layer, column: str, values: Sequence[object]) -> Mask:
    """The features with one of these values, in any case. A value that none has may be a slip of the pen."""
    cells = pd.Series(layer.cells(column), dtype=object)
    folded, wanted = cells.str.casefold(), [as_text(value).casefold() for value in values]
    if absent := set(wanted) - set(folded):
        missing, present = (listing(map(quoted, names), 12) for names in (sorted(absent), cells.value_counts().index))
        sentence = f"No feature of {layer.name} has {missing} under {column}: it holds {present}."
        if absent == set(wanted):
            raise BurstwatchError(sentence)
        log.info("%s", sentence)
    return folded.isin(wanted).to_numpy()
