"""The site file."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from burstwatch.site.names import checked_name, checked_timezone
from burstwatch.tomlfile import Section

Name = Annotated[str, AfterValidator(checked_name)]
Names = Annotated[tuple[Name, ...], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)]


class DistrictSection(Section):
    inflow: Annotated[Names, Field(min_length=1)]
    outflow: Names = ()
    metered: Names = ()  # large users, taken out of the balance
    storage: Names = ()  # tanks' level sensors
    pressure: Names = ()

    @model_validator(mode="after")
    def _each_sensor_once(self) -> Self:
        counts = Counter([*self.inflow, *self.outflow, *self.metered, *self.storage, *self.pressure])
        if twice := [name for name, count in counts.items() if count > 1]:
            raise ValueError(f"sensor {twice[0]!r} is listed twice; give it one role")
        return self

    @property
    def roles(self) -> dict[str, str]:
        return {name: role for role in ROLE_KINDS for name in getattr(self, role)}


ROLE_KINDS = {"inflow": "flow", "outflow": "flow", "metered": "flow", "storage": "level", "pressure": "pressure"}


class SiteFile(Section):
    """Paths are relative to the file."""

    name: Name
    timezone: Annotated[str, AfterValidator(checked_timezone)] | None = None
    network: Path | None = None
    sensors: Path | None = None
    assets: Path | None = None
    districts: dict[Name, DistrictSection] = Field(default_factory=dict)
