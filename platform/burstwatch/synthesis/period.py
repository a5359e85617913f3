"""The steps of a scenario."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import pandas as pd

from burstwatch.errors import BurstwatchError
from burstwatch.series.clock import DAY_H, DAY_S, HOUR_S, YEAR_H, Clock, on_clock, to_hour, to_time
from burstwatch.synthesis.scenario import Scenario


@dataclass(frozen=True)
class Period:
    clock: Clock
    timezone: str
    step_s: int

    @classmethod
    def of(cls, scenario: Scenario, timezone: str, country: str | None = None) -> "Period":
        start = to_hour(on_clock(scenario.start, timezone))
        clock = Clock.between(start, start + scenario.days * DAY_H, timezone, country)
        return cls(clock, timezone, 60 * scenario.step_minutes)

    def __len__(self) -> int:
        return len(self.clock) * self.steps_per_hour

    @property
    def steps_per_hour(self) -> int:
        return HOUR_S // self.step_s

    @property
    def years(self) -> float:
        return len(self.clock) / YEAR_H

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """When each step begins, on the site's clock."""
        start = to_time(self.clock.start)
        return pd.date_range(start, periods=len(self), freq=f"{self.step_s}s", name="time").tz_convert(self.timezone)

    def time(self, step: float) -> pd.Timestamp:
        """When a step begins; NaT past the period's end."""
        return self.times[0] + pd.Timedelta(seconds=round(step * self.step_s)) if step <= len(self) else pd.NaT

    def steps(self, hours: float) -> int:
        """The steps in so many hours, and at least one."""
        return max(1, round(hours * self.steps_per_hour))

    def step_at(self, when: datetime | float, what: str) -> int:
        """The step that holds a time, or a number of days from the start."""
        if isinstance(when, datetime):
            seconds = on_clock(when, self.timezone).timestamp() - self.clock.start * HOUR_S
        else:
            seconds = round(when * DAY_S)
        if not 0 <= seconds < len(self) * self.step_s:
            raise BurstwatchError(
                f"{what} starts outside the scenario, which runs from {self.times[0]:%Y-%m-%d %H:%M} "
                f"for {len(self.clock) // DAY_H} days: move its start, or change start or days."
            )
        return int(seconds // self.step_s)
