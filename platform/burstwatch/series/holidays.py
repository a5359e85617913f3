"""Public holidays, on which a district behaves like a Sunday."""

from datetime import date
from functools import cache
from importlib.resources import files


@cache
def country_of(timezone: str) -> str | None:
    """The country that the IANA database lists a zone under."""
    rows = (line.split("\t") for line in (files("tzdata") / "zoneinfo" / "zone.tab").read_text("utf-8").splitlines())
    return next((row[0] for row in rows if row[2:3] == [timezone] and not row[0].startswith("#")), None)


@cache
def holiday_days(country: str, year: int) -> list[int]:
    """A year's holidays as days since 1970. `country` is an ISO code, perhaps with a region: IT, DE-BY."""
    import holidays

    code, _, region = country.partition("-")
    try:
        dates = holidays.country_holidays(code, subdiv=region or None, years=year)
    except NotImplementedError:
        return []
    return [(day - date(1970, 1, 1)).days for day in dates]
