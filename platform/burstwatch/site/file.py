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


class Settings(Section):
    """What a site file can set, with the defaults. Money is in the utility's own currency."""

    country: Annotated[str, AfterValidator(checked_country)] | None = None
    false_alarms_per_month: Annotated[float, Field(ge=FEWEST_FALSE_ALARMS, le=MOST_FALSE_ALARMS)] = 1.0
    search_radius_m: PositiveFloat = 300.0  # along the mains
    water_price_per_m3: PositiveFloat = 0.8
    visit_cost: PositiveFloat = 500.0  # of sending a crew to search
    revisit_days: PositiveFloat = 365.0  # a leak that still runs so long after its crew gets another
    late_hours: Annotated[int, Field(ge=1, le=168)] = 6  # a meter whose readings are later than this is silent
    currency: Annotated[Name, Field(max_length=8)] | None = None
    crs: Annotated[str, AfterValidator(checked_crs)] | None = None
    wave_speed_m_s: Annotated[float, Field(ge=100, le=1500)] | None = None

    @property
    def given(self) -> dict[str, Any]:
        """Those that the file gave. Only they are stored."""
        return self.model_dump(include=set(Settings.model_fields), exclude_unset=True, exclude_none=True)

    def get(self, name: str, default: Any = None) -> Any:
        """For users' locators that were written when settings were a mapping."""
        return self.given.get(name, default)


DEFAULTS = Settings()


class SiteFile(Settings):
    """Paths are relative to the file."""

    name: Name
    timezone: Annotated[str, AfterValidator(checked_timezone)] | None = None
    network: FilePath | None = None
    sensors: FilePath | None = None
    assets: FilePath | None = None
    districts: dict[Name, DistrictSection] = Field(default_factory=dict)
