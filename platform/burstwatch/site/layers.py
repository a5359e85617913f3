"""The section `[gis]` of a site file."""

from pathlib import PurePath
from typing import Annotated

from pydantic import BeforeValidator, Field, PositiveFloat

from burstwatch.tomlfile import FilePath, Section, as_list


def _as_section(given: object) -> object:
    return {"file": given} if isinstance(given, str | PurePath) else given


def _as_points(given: object) -> object:
    """One point may be written without the outer brackets."""
    is_one_point = isinstance(given, list) and given and not isinstance(given[0], list)
    return [given] if is_one_point else given


Values = Annotated[tuple[str | bool | int | float, ...], BeforeValidator(as_list), Field(min_length=1)]
Point = Annotated[tuple[float, ...], Field(min_length=2, max_length=3)]  # x, y and perhaps a head in metres


class LayerSection(Section):
    """A key that names a column is needed only if the column is not found by its own name. "" says there is none."""

    file: FilePath
    layer: str | None = None  # of a file that holds several
    encoding: str | None = None  # of a shapefile that does not say
    only: dict[str, Values] = Field(default_factory=dict)  # by column, the values of the features to read
    without: dict[str, Values] = Field(default_factory=dict)  # by column, the values of the features to leave out
    id: str | None = None
    status: str | None = None


class MainsSection(LayerSection):
    bore: Annotated[tuple[str, ...], BeforeValidator(as_list)] | None = None  # the first that has a value counts
    bore_unit: str | None = None  # a unit, or the column that gives it
    material: str | None = None
    year: str | None = None


class ValvesSection(LayerSection):
    closed: Values | None = None  # the values of `status` that mean shut


class GisSection(Section):
    mains: Annotated[MainsSection, BeforeValidator(_as_section)]
    valves: Annotated[ValvesSection, BeforeValidator(_as_section)] | None = None
    hydrants: Annotated[LayerSection, BeforeValidator(_as_section)] | None = None
    customers: Annotated[LayerSection, BeforeValidator(_as_section)] | None = None
    districts: Annotated[LayerSection, BeforeValidator(_as_section)] | None = None
    sources: Annotated[tuple[Point, ...], BeforeValidator(_as_points)] = ()
    tolerance_m: Annotated[float, Field(ge=0.01, le=10)] = 0.5
    roughness: Annotated[float, Field(ge=10, le=250)] = 110.0  # Hazen-Williams C
    demand_lps: PositiveFloat | None = None  # the mean of the whole network
