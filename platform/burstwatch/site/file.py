"""The site file."""

from collections import Counter
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from burstwatch.site.coordinates import checked_crs
from burstwatch.site.names import checked_country, checked_name, checked_timezone
from burstwatch.tomlfile import FilePath, Section

FEWEST_FALSE_ALARMS, MOST_FALSE_ALARMS = 0.05, 20  # for each district and month

Name = Annotated[str, AfterValidator(checked_name)]
Names = Annotated[tuple[Name, ...], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)]


class DistrictSection(Section):
    inflow: Annotated[Names, Field(min_length=1)]
    outflow: Names = ()
    metered: Names = ()  # large users, taken out of the balance
    storage: Names = ()  # tanks' level sensors
    pressure: Names = ()
    mains_km: PositiveFloat | None = None
    connections: PositiveInt | None = None
    private_pipe_km: NonNegativeFloat | None = None  # between the streets' edges and the customers' meters
    mean_pressure_m: PositiveFloat | None = None
    night_use_lps: NonNegativeFloat | None = None

    @model_validator(mode="after")
    def _each_sensor_once(self) -> Self:
        counts = Counter([*self.inflow, *self.outflow, *self.metered, *self.storage, *self.pressure])
        if twice := [name for name, count in counts.items() if count > 1]:
            raise ValueError(f"sensor {twice[0]!r} is listed twice; give it one role")
        return self

    @property
    def roles(self) -> dict[str, str]:
        return {name: role for role in ROLE_KINDS for name in getattr(self, role)}

    @property
    def settings(self) -> dict[str, Any]:
        return self.model_dump(exclude=set(ROLE_KINDS), exclude_none=True)


ROLE_KINDS = {"inflow": "flow", "outflow": "flow", "metered": "flow", "storage": "level", "pressure": "pressure"}


class SiteFile(Section):
    """Paths are relative to the file."""

    name: Name
    timezone: Annotated[str, AfterValidator(checked_timezone)] | None = None
    network: FilePath | None = None
    sensors: FilePath | None = None
    assets: FilePath | None = None
    country: Annotated[str, AfterValidator(checked_country)] | None = None
    false_alarms_per_month: Annotated[float, Field(ge=FEWEST_FALSE_ALARMS, le=MOST_FALSE_ALARMS)] | None = None
    search_radius_m: PositiveFloat | None = None
    water_price_per_m3: PositiveFloat | None = None
    visit_cost: PositiveFloat | None = None
    revisit_days: PositiveFloat | None = None
    currency: Annotated[Name, Field(max_length=8)] | None = None
    crs: Annotated[str, AfterValidator(checked_crs)] | None = None
    wave_speed_m_s: Annotated[float, Field(ge=100, le=1500)] | None = None
    districts: dict[Name, DistrictSection] = Field(default_factory=dict)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that the file gives. A default lives in `defaults`, or with the one module that uses it."""
        return self.model_dump(
            exclude={"name", "timezone", "network", "sensors", "assets", "districts"}, exclude_none=True
        )
