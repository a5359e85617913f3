"""Time as the science counts it, and as a site's people live it.

Readings are stamped in microseconds since 1970 (UTC). Everything hourly counts whole hours since then,
so a clock change is only a matter of which local hour an index falls in.
"""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from burstwatch.arrays import Indices, Mask
from burstwatch.series.holidays import country_of, holiday_days

DAY_H = 24
WEEK_H = 7 * DAY_H
MONTH_H = 30.44 * DAY_H  # the month of a budget of false alarms
YEAR_H = 365.25 * DAY_H
HOUR_S = 3600
DAY_S = DAY_H * HOUR_S
SECOND_US = 1_000_000
MINUTE_US = 60 * SECOND_US
HOUR_US = 60 * MINUTE_US
DAY_US = DAY_H * HOUR_US
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SATURDAY, SUNDAY = 5, 6
NO_HOURS: Indices = np.empty(0, np.int64)


def to_hour(time: datetime) -> int:
    """The hour that holds `time`."""
    return (time - EPOCH) // timedelta(hours=1)


def to_time(hour: int) -> datetime:
    """The instant at which `hour` begins."""
    return EPOCH + timedelta(hours=int(hour))


def to_us(time: datetime) -> int:
    return (time - EPOCH) // timedelta(microseconds=1)


def to_instant(time_us: int) -> datetime:
    return EPOCH + timedelta(microseconds=int(time_us))


def on_clock(time: datetime, timezone: str) -> datetime:
    """A time that names no zone is on the site's clock."""
    return time if time.tzinfo else time.replace(tzinfo=ZoneInfo(timezone))


@dataclass(frozen=True)
class Clock:
    """The local calendar of a run of consecutive hours."""

    start: int
    hour_of_day: Indices
    day: Indices  # local days since 1970
    weekday: Indices  # Monday is 0
    holiday: Mask

    @classmethod
    def between(cls, start: int, end: int, timezone: str, country: str | None = None) -> "Clock":
        """Holidays are those of `country`, or else of the zone's country."""
        instants = pd.DatetimeIndex(np.arange(start, end).astype("datetime64[h]").astype("datetime64[s]"), tz=UTC)
        local = instants.tz_convert(timezone).tz_localize(None).to_numpy().astype("datetime64[h]").astype(np.int64)
        day, hour_of_day = np.divmod(local, DAY_H)
        country = country or country_of(timezone)
        years = range(to_time(start - DAY_H).year, to_time(end + DAY_H).year + 1)
        holiday = np.isin(day, [date for year in years for date in holiday_days(country, year)] if country else [])
        return cls(start, hour_of_day, day, (day + EPOCH.weekday()) % 7, holiday)

    def among(self, hours: Indices) -> Mask:
        """Which of its hours are among these, which are in order."""
        found = np.zeros(len(self), bool)
        found[hours[slice(*np.searchsorted(hours, [self.start, self.end]))] - self.start] = True
        return found

    def __len__(self) -> int:
        return len(self.day)

    @property
    def end(self) -> int:
        return self.start + len(self)

    @cached_property
    def hour_of_week(self) -> Indices:
        """From Monday's first. A holiday counts as a Sunday."""
        return np.where(self.holiday, SUNDAY, self.weekday) * DAY_H + self.hour_of_day

    @property
    def weekend(self) -> Mask:
        return (self.weekday >= SATURDAY) | self.holiday

    def window(self, start: int, end: int) -> "Clock":
        if start < self.start or end > self.end:
            raise IndexError(f"hours {start} to {end} lie outside {self.start} to {self.end}")
        part = slice(start - self.start, end - self.start)
        return Clock(start, self.hour_of_day[part], self.day[part], self.weekday[part], self.holiday[part])


def seconds_of_week(time_us: Indices, timezone: str) -> Indices:
    """Since Monday began on the site's clock."""
    local = pd.to_datetime(time_us, unit="us", utc=True).tz_convert(timezone).tz_localize(None)
    seconds = local.to_numpy().astype("datetime64[s]").astype(np.int64)
    return (seconds + EPOCH.weekday() * DAY_H * 3600) % (WEEK_H * 3600)
