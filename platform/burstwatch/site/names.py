"""The names that a user gives a site, its time zone and its country."""

from difflib import get_close_matches
from functools import cache
from zoneinfo import available_timezones

from burstwatch.errors import BurstwatchError
from burstwatch.series.holidays import named
from burstwatch.words import printable

LONGEST_NAME, LONGEST_TEXT = 200, 100_000


def checked_name(name: str) -> str:
    if not name.strip() or len(name) > LONGEST_NAME or not name.isprintable():
        raise BurstwatchError(f"{name[:40]!r} will not do as a name: give 1 to {LONGEST_NAME} printable characters.")
    return name


def checked_text(text: str | None) -> str | None:
    """Free text, such as a note."""
    if text and (len(text) > LONGEST_TEXT or printable(text) != text):
        raise BurstwatchError(
            f"{text[:40]!r} is not plain text of at most {LONGEST_TEXT:,} characters: write it again."
        )
    return text


def checked_timezone(name: str) -> str:
    """The zone's name as the IANA database spells it."""
    zones = _timezones()
    if name.lower() in zones:
        return zones[name.lower()]
    by_city = [zone for zone in zones if zone.endswith("/" + name.lower())]
    like = zones[(by_city or get_close_matches(name.lower(), zones, n=1) or ["europe/rome"])[0]]
    raise BurstwatchError(f"There is no time zone {name!r}: give an IANA name such as {like}.")


@cache
def _timezones() -> dict[str, str]:
    """By their names in lower case. Listing them walks the disk."""
    return {zone.lower(): zone for zone in available_timezones() - {"localtime"}}


def checked_country(code: str) -> str:
    """A country's ISO code, with a region's code or name after a hyphen where its holidays differ."""
    if calendar := named(code):
        return f"{calendar.country}-{calendar.region}" if calendar.region else code.strip().upper()
    country = named(code.partition("-")[0])
    if country and country.regions:
        advice = f"give {country.country}, or after its hyphen one of {', '.join(country.regions)}"
    else:
        advice = "give an ISO code such as IT, or for a region one such as DE-BY or GB-Scotland"
    raise BurstwatchError(f"No holidays are known for {code[:40]!r}: {advice}.")
