"""Planned works and known draws: a period in a district, once or repeating on the site's clock."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import count, takewhile
from zoneinfo import ZoneInfo

from dateutil.relativedelta import relativedelta

from burstwatch.errors import BurstwatchError
from burstwatch.series.clock import on_clock
from burstwatch.words import counted, quoted

REPEATS_FOR = relativedelta(years=2)  # unless it is given an end, so that a forgotten one does not hide alarms for ever
LONGEST_YEARS = 10
ADVERBS = {"daily": "day", "weekly": "week", "fortnightly": "2 weeks", "monthly": "month", "yearly": "year"}


@dataclass(frozen=True)
class Works:
    district: str | None  # None for the whole site
    starts_at: datetime
    ends_at: datetime
    every: str | None = None
    until: datetime | None = None
    flow_lps: float | None = None
    text: str | None = None

    def checked(self, timezone: str) -> "Works":
        """With its times in UTC, and its rule written in one way."""
        start, end, until = (
            one and on_clock(one, timezone).astimezone(UTC) for one in (self.starts_at, self.ends_at, self.until)
        )
        assert start and end
        if end <= start:
            raise BurstwatchError("The works end before they begin: give an end that is after the start.")
        if self.flow_lps is not None and not 0 < self.flow_lps < 1e6:
            raise BurstwatchError(f"{self.flow_lps:g} L/s is no flow of a draw: give one above 0, or none.")
        if until and not self.every:
            raise BurstwatchError("Only works that repeat have an `until`: say how often, or leave it out.")
        if until and until <= start:
            raise BurstwatchError("The works stop repeating before they begin: give a later `until`.")
        if max(end, until or end) > start + relativedelta(years=LONGEST_YEARS):
            raise BurstwatchError(f"The works go on for over {LONGEST_YEARS} years: check the dates.")
        every = counted(*_rule(self.every)) if self.every else None
        if every and start + _step(every) <= end:
            raise BurstwatchError(
                f"Works that repeat every {every} would never stop: give the end of the first period."
            )
        until = until or (start + REPEATS_FOR if every else None)
        return Works(self.district, start, end, every, until, self.flow_lps, self.text)

    def periods(self, timezone: str) -> list[tuple[datetime, datetime]]:
        """They keep their time of day when the clocks change."""
        if not self.every or not (until := self.until):
            return [(self.starts_at, self.ends_at)]
        start, end = (one.astimezone(ZoneInfo(timezone)) for one in (self.starts_at, self.ends_at))
        step = _step(self.every)
        starts = takewhile(lambda one: one < until, (start + step * n for n in count()))
        periods = [(one.astimezone(UTC), (one + (end - start)).astimezone(UTC)) for one in starts]
        # One that begins in the hour that the clocks skip would otherwise end before it began.
        length = self.ends_at - self.starts_at
        return [(since, until if until > since else since + length) for since, until in periods]


def _rule(every: str) -> tuple[int, str]:
    words = every.strip().lower()
    if not (found := re.fullmatch(r"(?:every )?([1-9]\d{0,2})? ?(day|week|month|year)s?", ADVERBS.get(words, words))):
        raise BurstwatchError(
            f"{quoted(every)} does not say how often: give day, week, month, year or such as 2 weeks."
        )
    return int(found[1] or 1), found[2]


def _step(every: str) -> relativedelta:
    number, unit = _rule(every)
    days, months = {"day": (1, 0), "week": (7, 0), "month": (0, 1), "year": (0, 12)}[unit]
    return relativedelta(days=number * days, months=number * months)
