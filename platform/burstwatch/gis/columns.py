"""What a layer's columns say: ids, bores, materials, years and valves' positions."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from datetime import date

import numpy as np

from burstwatch.arrays import Array, Mask
from burstwatch.errors import BurstwatchError
from burstwatch.exports.notes import Notes
from burstwatch.exports.numbers import is_missing
from burstwatch.gis.layers import Layer, as_text, having
from burstwatch.site.assets import OLDEST_YEAR, Asset
from burstwatch.site.layers import LayerSection, MainsSection, ValvesSection
from burstwatch.words import listing, quoted

# Patterns for a column's name, in lower case with only its letters and digits. An earlier one is preferred.
_DIAMETER = r"(dia|diam|diamet\w{0,2}|durchm\w*)"
_UNIT = r"(mm|cm|m|in|inch|inches)?"
IDS = (
    r"(asset|facility|pipe|main|watmain|link|valve|hydrant|customer|connection)(id|no|nr|ref|number)",
    r"id",
    r"(object|feature|gis|global|unique)id|uid|gid",
    r"ref|reference|name|label",
    r"(ogc)?fid",
)
DISTRICT_NAMES = (r"(dma|district|zone)(name)?|name", r"(dma|district|zone)(id|code|ref)", *IDS)
BORES = (
    rf"(bore|(inner|internal|inside|int){_DIAMETER}){_UNIT}",
    rf"(pipe|main)?{_DIAMETER}{_UNIT}",
    rf"((nom|nominal){_DIAMETER}|dn|nennweite|(pipe|main|nominal)?size){_UNIT}",
)
MATERIALS = (r"(pipe|main)?(material|materiale|materiau|materiaal|mat|matl)|werkstoff",)
YEARS = (
    r"(year|yr|date)?(install\w*|inst|laid|built)(year|yr|date)?|baujahr|anneepose|annoposa",
    r"year|yr",
)
STATUSES = (r"(normal|current|valve)?(position|pos)|stellung", r"(valve|op|oper\w*|lifecycle)?(status|state)")
KINDS = r".*(type|function|role|class|use|status|state).*"

BORE_UNITS_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "inch": 25.4, "inches": 25.4, '"': 25.4, "ft": 304.8}
BORES_MM = (15.0, 4000.0)  # A bore outside these is a placeholder, or is in another unit.
LEAST_MEDIAN_MM = 32.0  # Bare numbers whose median is less may be inches or centimetres.
MOST_MEDIAN_M = 0.45  # Bare numbers whose median is less are metres.
_BORE = re.compile(r'(?:dn|de|od|d|ø|⌀|φ)? ?(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?) ?(mm|cm|m|inches|inch|in|"|ft)?\.?')
_THOUSAND = re.compile(r"^([1-3])[,' ](\d{3})(?=( ?mm)?$)")  # as in 1,200

SHUT = {"closed", "close", "shut", "c", "cl", "nc", "normally closed", "geschlossen", "zu", "fermé", "fermée"}
SHUT |= {"cerrada", "cerrado", "chiusa", "chiuso", "fechada", "fechado", "dicht", "gesloten"}
OPEN = {"open", "opened", "o", "op", "normally open", "offen", "auf", "ouvert", "ouverte"}
OPEN |= {"abierta", "abierto", "aperta", "aperto", "aberta", "aberto"}
TWO_WAYS = {"0", "1", "true", "false", "yes", "no", "y", "n"}  # These do not say which of them means shut.


def find_column(layer: Layer, given: str | None, patterns: Sequence[str]) -> str | None:
    """The column that the site file names, or else the best that has such a name and holds anything."""
    if given is not None:
        return given or None
    return next(iter(_named_like(layer, patterns)), None)


def _named_like(layer: Layer, patterns: Sequence[str]) -> list[str]:
    names = (name for pattern in patterns for name in layer.columns if re.fullmatch(pattern, _plain(name)))
    return [name for name in dict.fromkeys(names) if any(layer.cells(name))]


def _plain(name: str) -> str:
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower())


def read_ids(layer: Layer, section: LayerSection, notes: Notes, patterns: Sequence[str] = IDS) -> list[str]:
    """An empty string for a feature that has none. With no such column, they are the file's own numbers."""
    column = find_column(layer, section.id, patterns)
    if column is None:
        notes.add(layer.name, "no column of ids was found, so the features' numbers are used; name one with `id`")
        return [str(number) for number in layer.row_ids]
    if section.id is None and _plain(column) != "id":
        notes.add(layer.name, f"the ids are from the column {column}")
    return layer.cells(column)


def read_statuses(layer: Layer, section: LayerSection) -> list[str]:
    column = find_column(layer, section.status, STATUSES)
    return layer.cells(column) if column else [""] * len(layer)


def read_bores_mm(layer: Layer, section: MainsSection, notes: Notes) -> Array:
    """NaN where there is none that can be believed."""
    columns = [name for name in section.bore if name] if section.bore is not None else _named_like(layer, BORES)[:1]
    bores_mm = np.full(len(layer), np.nan)
    for column in columns:
        its_mm = _column_mm(layer, column, section.bore_unit, notes)
        is_new = np.isnan(bores_mm) & (its_mm >= BORES_MM[0]) & (its_mm <= BORES_MM[1])
        bores_mm[is_new] = its_mm[is_new]
    if not columns:
        notes.add(layer.name, "no column of bores was found; name one with `bore`")
    elif np.isnan(bores_mm).all():
        raise BurstwatchError(
            f"No main of {layer.name} has a bore of {BORES_MM[0]:g} to {BORES_MM[1]:g} mm under {listing(columns)}: "
            'correct `bore` or `bore_unit`, or give bore = "".'
        )
    return bores_mm


def _column_mm(layer: Layer, column: str, given_unit: str | None, notes: Notes) -> Array:
    """The unit is the cell's own, or else the site file's, or else the one in the column's name."""
    matches = [_BORE.fullmatch(_THOUSAND.sub(r"\1\2", cell.lower())) for cell in layer.cells(column)]
    numbers = np.array([float(match[1].replace(",", ".")) if match else np.nan for match in matches])
    units = [(match[2] or "") if match else "" for match in matches]
    if given_unit and given_unit.lower() not in BORE_UNITS_MM:
        if given_unit.casefold() not in map(str.casefold, layer.columns):
            raise BurstwatchError(f"bore_unit {quoted(given_unit)} is unknown: give mm, cm, m, in, ft or a column.")
        units = [own or cell.lower() for own, cell in zip(units, layer.cells(given_unit), strict=True)]
    elif len(bare := numbers[(np.array(units) == "") & (numbers > 0)]):
        unit = (given_unit or _bare_unit(layer.name, column, float(np.median(bare)))).lower()
        notes.add(layer.name, f"bores are from the column {column}, in {unit}")
        units = [own or unit for own in units]
    return numbers * np.array([BORE_UNITS_MM.get(unit, np.nan) for unit in units])


def _bare_unit(name: str, column: str, median: float) -> str:
    if in_name := re.search(r"(mm|cm|inch|inches)$|[\W_](m|in)\W*$", column.lower()):
        return in_name[1] or in_name[2]
    if median >= LEAST_MEDIAN_MM:
        return "mm"
    if median <= MOST_MEDIAN_M:
        return "m"
    raise BurstwatchError(
        f"The bores under {column} in {name} are typically {median:g}, and nothing gives their unit: "
        'add `bore_unit`, such as "in", "cm" or "mm".'
    )


def read_assets(layer: Layer, section: MainsSection, notes: Notes) -> list[Asset]:
    cells = {}
    for key, given, patterns in (("material", section.material, MATERIALS), ("year", section.year, YEARS)):
        column = find_column(layer, given, patterns)
        cells[key] = layer.cells(column) if column else [""] * len(layer)
        if column and given is None:
            notes.add(layer.name, f"the {key} is from the column {column}")
    years = {cell: _year(cell) for cell in set(cells["year"])}
    if unread := sorted(cell for cell, year in years.items() if year is None and not _is_blank(cell) and cell != "0"):
        notes.add(layer.name, f"taken as unknown, since they give no past year: {listing(map(quoted, unread), 3)}")
    materials = {cell: None if _is_blank(cell) else cell for cell in set(cells["material"])}
    return [Asset(materials[material], years[year]) for material, year in zip(*cells.values(), strict=True)]


def _is_blank(cell: str) -> bool:
    return not cell or is_missing(cell) or cell.lower() == "unknown"


def _year(cell: str) -> int | None:
    if re.fullmatch(r"-?\d{11,13}", cell):  # ArcGIS writes a date as milliseconds from 1970.
        cell = str(np.datetime64(int(cell), "ms"))
    years = re.findall(r"(?<!\d)(\d{4})(?:[01]\d[0-3]\d)?(?!\d)", cell)
    return int(years[0]) if years and OLDEST_YEAR <= int(years[0]) <= date.today().year else None


def read_positions(layer: Layer, section: ValvesSection, notes: Notes) -> tuple[list[str], Mask]:
    """Each valve's status as the layer has it, and whether that means shut."""
    columns = _named_like(layer, STATUSES) if section.status is None else list(filter(None, [section.status]))
    if not columns:
        if section.closed:
            raise BurstwatchError(f"{layer.name} has `closed` values and no column for them: name it with `status`.")
        notes.add(layer.name, "no column of statuses was found, so its valves are open; name one with `status`")
        return [""] * len(layer), np.zeros(len(layer), bool)
    known = {as_text(value).casefold() for value in section.closed} if section.closed else SHUT | OPEN
    column = max(columns, key=lambda name: sum(cell.casefold() in known for cell in layer.cells(name)))
    cells = layer.cells(column)
    if section.closed:
        return cells, having(layer, column, section.closed)
    unknown = [cell for cell, _ in Counter(cells).most_common() if cell and cell.casefold() not in known]
    if any(cell.casefold() in TWO_WAYS for cell in unknown):
        raise BurstwatchError(
            f"The column {column} of {layer.name} holds {listing(map(quoted, unknown))}: "
            'say which of them mean shut with `closed`, or give status = "".'
        )
    if unknown:
        values = listing(map(quoted, unknown))
        notes.add(layer.name, f"{values} under {column} taken as open; list the values that mean shut in `closed`")
    return cells, np.array([cell.casefold() in SHUT for cell in cells])


def described_as(layer: Layer, words: str) -> list[str]:
    """For each feature, a cell of its type or status in which this pattern is found, such as `TYPE = PRV`; or ""."""
    found = [""] * len(layer)
    for column in _named_like(layer, (KINDS,)):
        cells = layer.cells(column)
        hits = {cell: f"{column} = {cell}" for cell in set(cells) if re.search(words, cell, re.IGNORECASE)}
        found = [earlier or hits.get(cell, "") for earlier, cell in zip(found, cells, strict=True)]
    return found
