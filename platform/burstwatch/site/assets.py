"""The table of what a utility knows of its pipes and EPANET does not: material and year laid."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from burstwatch.errors import BurstwatchError
from burstwatch.hydraulics.network import Network

HEADERS = {
    "pipe": ("pipe", "pipe_id", "link", "id", "name"),
    "material": ("material",),
    "installed": ("installed", "year", "year_installed", "install_year", "year_laid", "laid"),
    "age": ("age", "age_years"),
}
OLDEST_YEAR = 1700


@dataclass(frozen=True)
class Asset:
    material: str | None = None
    installed: int | None = None


def read_assets(path: Path, network: Network) -> dict[str, Asset]:
    from burstwatch.exports.numbers import is_missing  # These load pandas, which the hourly job does without.
    from burstwatch.exports.tables import read_table

    table = read_table(path).rename(columns=lambda header: header.replace(" ", "_"))
    found = {key: next((table[h] for h in headers if h in table), None) for key, headers in HEADERS.items()}
    columns = {key: column.tolist() for key, column in found.items() if column is not None}
    if "pipe" not in columns or len(columns) < 2:
        raise BurstwatchError(f"{path} is no table of pipes: give it the header pipe,material,installed.")

    links = set(network.link_names)
    assets: dict[str, Asset] = {}
    for cells in zip(*columns.values(), strict=True):
        row = dict(zip(columns, cells, strict=True))
        pipe = row.pop("pipe")
        row = {key: cell for key, cell in row.items() if not is_missing(cell) and cell.lower() != "unknown"}
        if pipe not in links:
            raise BurstwatchError(f"{path} lists {pipe!r}, which the network lacks: use the pipe's ID in the model.")
        if pipe in assets:
            raise BurstwatchError(f"{path} lists {pipe!r} twice: give each pipe one row.")
        assets[pipe] = Asset(row.get("material"), _installed(path, pipe, row))
    return assets


def _installed(path: Path, pipe: str, row: dict[str, str]) -> int | None:
    this_year = date.today().year
    if text := row.get("installed"):
        years = re.findall(r"(?<!\d)\d{4}(?!\d)", re.sub(r"^(\d)[.,' ](\d{3})$", r"\1\2", text))  # or as 1,950
        year = int(years[0]) if len(years) == 1 else 0
    elif text := row.get("age"):
        year = this_year - round(float(text.replace(",", "."))) if re.fullmatch(r"\d{1,3}([.,]\d+)?", text) else 0
    else:
        return None
    if not OLDEST_YEAR <= year <= this_year:
        raise BurstwatchError(f"{path} dates {pipe!r} as {text!r}: give a past year or an age, or leave it blank.")
    return year
