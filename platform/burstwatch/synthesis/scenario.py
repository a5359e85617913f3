"""The scenario file. Paths are relative to it."""

from datetime import datetime
from typing import Annotated, Literal, Self
from zlib import crc32

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from burstwatch.site.file import Name
from burstwatch.site.materials import MATERIALS, material_named
from burstwatch.site.names import checked_timezone
from burstwatch.site.times import Time, checked_time
from burstwatch.tomlfile import FilePath, Section

LONGEST_DAYS = 3660
MOST_STEPS = 1_100_000  # two years at one minute


def _time_or_days(given: object) -> datetime | float:
    return float(given) if isinstance(given, int | float) and abs(given) <= LONGEST_DAYS else checked_time(given)


def _factors(count: int, *words: str) -> BeforeValidator:
    def check(given: object) -> object:
        listed = isinstance(given, list | tuple) and len(given) == count
        numbers = given if listed and isinstance(given, list | tuple) else ()
        if given in words or (any(numbers) and all(isinstance(n, int | float) and 0 <= n < np.inf for n in numbers)):
            return given
        raise ValueError(" or ".join([f"give {count} factors, none negative and not all 0", *map(repr, words)]))

    return BeforeValidator(check)


def _in_order(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise ValueError("give the smaller number first")
    return span


def _known_material(name: str) -> str:
    if material_named(name) is None:
        raise ValueError(f"choose from {', '.join(MATERIALS)}")
    return name


When = Annotated[datetime | float, BeforeValidator(_time_or_days)]  # a number counts days from the scenario's start
Id = Annotated[str, Field(coerce_numbers_to_str=True)]  # many models number their pipes
Flow = Annotated[float, Field(gt=0, le=100_000)]
Hours = Annotated[float, Field(gt=0, le=24 * LONGEST_DAYS)]
Share = Annotated[float, Field(ge=0, le=1)]
Error = Annotated[float, Field(ge=0, le=0.5)]
PerYear = Annotated[float, Field(ge=0, le=2000)]
Flows = Annotated[tuple[Flow, Flow], AfterValidator(_in_order)]
Durations = Annotated[tuple[Hours, Hours], AfterValidator(_in_order)]
Crack = Literal["longitudinal", "spiral", "circumferential"]
FaultKind = Literal["drift", "stuck", "spikes", "gap"]


class Use(Section):
    """How water is used, in the whole network or in one district."""

    mean_lps: Flow | None = None
    daily: Annotated[Literal["peaks", "model"] | tuple[float, ...], _factors(24, "peaks", "model")] = "model"
    weekend: Annotated[tuple[float, ...], _factors(24)] | None = None
    weekly: Annotated[tuple[float, ...], _factors(7)] = (1.0,) * 7
    yearly: Annotated[tuple[float, ...], _factors(12)] = (1.0,) * 12
    monthly_steps: bool = False
    weather: Annotated[float, Field(ge=0, le=0.3)] = 0.02
    noise: Annotated[float, Field(ge=0, le=10)] = 1.0
    litres_per_user: Annotated[float, Field(ge=10, le=10_000)] = 200.0
    background_share: Annotated[float, Field(ge=0, le=3)] = 0.15

    @model_validator(mode="after")
    def _weekend_has_weekdays(self) -> Self:
        if self.weekend and isinstance(self.daily, str):
            raise ValueError("weekend needs the other days' pattern too; give daily as 24 factors")
        return self


class DemandSection(Use):
    spread: Literal["model", "length"] = "model"
    required_pressure_m: Annotated[float, Field(ge=1, le=100)] | None = None
    background_exponent: Annotated[float, Field(ge=0.5, le=2.5)] = 1.18


class DistrictUse(Use):
    pipes: tuple[Id, ...] = ()  # for a group of users that no meters mark off
    readings: FilePath | None = None  # an export of its inflow, to fit the patterns from
    series: str | None = None  # which of the export's series


class PlacedBurst(Section):
    start: When
    flow_lps: Flow
    pipe: Id | None = None
    district: str | None = None
    hours: Hours | None = None
    grow_days: Annotated[float, Field(ge=0, le=LONGEST_DAYS)] = 0.0
    crack: Crack | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.pipe and self.district:
            raise ValueError("it has both a pipe and a district; keep one")
        return self


class RandomBursts(Section):
    per_year: PerYear | None = None  # in place of the total that eq. 19 gives
    c1: Annotated[float, Field(ge=0, le=100)] = 7.364  # pipes that have broken before
    flow_lps: Flows = (1.5, 10.0)
    repair_hours: Durations | None = None
    growing_share: Share = 0.0
    grow_days: Durations = (30.0, 180.0)


class UnlistedPipes(Section):
    """What to assume where the site's asset table is silent."""

    material: Annotated[str, AfterValidator(_known_material)] = "cast iron"
    age_years: Annotated[float, Field(ge=0, le=200)] = 40.0


class PlacedDraw(Section):
    node: Id
    start: When
    flow_lps: Flow
    hours: Hours = 2.0
    purpose: Name = "fire"


class RandomDraws(Section):
    per_year: PerYear = 0.0
    flow_lps: Flows = (4.0, 20.0)
    hours: Durations = (0.5, 3.0)


class PlacedFault(Section):
    sensor: str
    kind: FaultKind
    start: When
    hours: Hours
    size: Annotated[float, Field(ge=-1e5, le=1e5)] | None = None  # in the sensor's unit


class Sensing(Section):
    loggers: Annotated[int, Field(ge=0, le=1000)] = 12  # placed on a network that comes with no site
    flow_noise: Error = 0.005  # of the reading
    pressure_noise_m: Annotated[float, Field(ge=0, le=10)] = 0.05
    level_noise_m: Annotated[float, Field(ge=0, le=1)] = 0.002
    faults_per_year: Annotated[float, Field(ge=0, le=365)] = 0.0  # of each sensor


class Traces(Section):
    """High-rate traces of each sudden burst, at every pressure logger."""

    seconds: Annotated[float, Field(ge=1, le=120)] = 30.0
    rate_hz: Annotated[float, Field(ge=10, le=1000)] = 100.0
    opening_s: Annotated[float, Field(ge=0, le=10)] = 0.1
    clock_error_s: Annotated[float, Field(ge=0, le=1)] = 0.0  # the most by which a logger's clock is off
    wave_speed_error: Annotated[float, Field(ge=-0.5, le=0.5)] = 0.0  # the true speeds over the site's, less 1


class ModelError(Section):
    """The most by which the true network differs from the model."""

    roughness: Error = 0.1
    diameter: Error = 0.05
    demand: Share = 0.2
    shut_pipes: Annotated[int, Field(ge=0, le=1000)] = 0
    logger_height_m: Annotated[float, Field(ge=0, le=10)] = 0.2


class Scenario(Section):
    name: Name | None = None
    network: FilePath | None = None
    site: FilePath | None = None
    like: Name | None = None  # a site in the database
    timezone: Annotated[str, AfterValidator(checked_timezone)] | None = None
    start: Time = datetime(2024, 1, 1)
    days: Annotated[int, Field(ge=1, le=LONGEST_DAYS)] = 90
    step_minutes: Literal[1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60] = 60
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    other_contacts_per_year: PerYear = 12.0
    demand: DemandSection = DemandSection()
    districts: dict[Name, DistrictUse] = Field(default_factory=dict)
    pipes: UnlistedPipes = UnlistedPipes()
    bursts: tuple[PlacedBurst, ...] = ()
    random_bursts: RandomBursts | None = None  # the defaults apply if no burst is placed
    draws: tuple[PlacedDraw, ...] = ()
    random_draws: RandomDraws = RandomDraws()
    faults: tuple[PlacedFault, ...] = ()
    sensors: Sensing = Sensing()
    model_error: ModelError | None = None
    traces: Traces | None = None

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        if (steps := self.days * 24 * 60 // self.step_minutes) > MOST_STEPS:
            raise ValueError(f"it has {steps:,} steps and the most is {MOST_STEPS:,}; lower days or raise step_minutes")
        return self

    def stream(self, purpose: str) -> np.random.Generator:
        """Random numbers for one purpose, so that adding a burst, say, leaves the demand as it was."""
        return np.random.default_rng([self.seed, crc32(purpose.encode())])
