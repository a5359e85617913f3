"""The time zone that a header names, and the clock that its table keeps."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from burstwatch.arrays import Indices
from burstwatch.errors import BurstwatchError
from burstwatch.exports.clock_changes import follows_changes, to_utc
from burstwatch.exports.vocabulary import LOCAL, UTC
from burstwatch.series.clock import HOUR_US, MINUTE_US
from burstwatch.words import quoted

# A zone's names: for its standard time, for its summer time, and for whichever of the two is in force.
_NAMES = {
    "Europe/London": ("", "BST", "UK"),
    "Europe/Dublin": ("", "IST", ""),
    "Europe/Lisbon": ("WET WEZ", "WEST WESZ", ""),
    "Europe/Berlin": ("CET MET MEZ SEČ", "CEST MEST MESZ SELČ", "central_european mitteleuropäische"),
    "Europe/Athens": ("EET OEZ", "EEST OESZ", "eastern_european"),
    "Europe/Moscow": ("MSK МСК", "", ""),
    "Europe/Istanbul": ("TRT", "", ""),
    "America/St_Johns": ("NST", "NDT", ""),
    "America/Halifax": ("AST", "ADT", "atlantic"),
    "America/New_York": ("EST", "EDT", "ET eastern"),
    "America/Chicago": ("CST", "CDT", "CT central"),
    "America/Denver": ("MST", "MDT", "MT mountain"),
    "America/Los_Angeles": ("PST", "PDT", "PT pacific"),
    "America/Anchorage": ("AKST", "AKDT", "alaska"),
    "America/Sao_Paulo": ("BRT", "", ""),
    "America/Argentina/Buenos_Aires": ("ART", "", ""),
    "America/Bogota": ("COT", "", ""),
    "America/Santiago": ("CLT", "CLST", ""),
    "Pacific/Honolulu": ("HST", "", "hawaii"),
    "Africa/Lagos": ("WAT", "", ""),
    "Africa/Maputo": ("CAT", "", ""),
    "Africa/Johannesburg": ("SAST", "", ""),
    "Africa/Nairobi": ("EAT", "", ""),
    "Asia/Jerusalem": ("IST", "IDT", ""),
    "Asia/Riyadh": ("AST", "", ""),
    "Asia/Dubai": ("GST", "", "gulf"),
    "Asia/Karachi": ("PKT", "", ""),
    "Asia/Kolkata": ("IST", "", "india"),
    "Asia/Kathmandu": ("NPT", "", ""),
    "Asia/Bangkok": ("ICT WIB", "", ""),
    "Asia/Shanghai": ("CST 北京时间", "", "china beijing"),
    "Asia/Singapore": ("SGT MYT HKT PHT WITA", "", "singapore"),
    "Asia/Tokyo": ("JST 日本時間", "", "japan tokyo"),
    "Asia/Seoul": ("KST", "", "korea"),
    "Australia/Perth": ("AWST", "", "australian_western"),
    "Australia/Adelaide": ("ACST", "ACDT", "australian_central"),
    "Australia/Sydney": ("AEST", "AEDT", "AET australian_eastern"),
    "Pacific/Auckland": ("NZST", "NZDT", "NZT new_zealand"),
}
STANDARD, SUMMER, EITHER = range(3)
_CIVIL_NAMES = ("CET", "MET", "EET", "WET")  # the IANA database gives these summer time, and so do most people
_ORDINARY_WORDS = ("WEST", "WET", "MET", "MEST", "ART", "COT", "WAT", "CAT", "EAT", "IST", "UK", "ET", "CT", "MT", "PT")
_OFFSET = re.compile(
    r"(?:UTC|GMT|[(\[](?=[-+−]\d\d:?\d\d[)\]]))\s*([-+−])\s*(\d\d?)(?:[.,](5|75)(?!\d)|:?(\d\d))?", re.IGNORECASE
)
_SITES_STANDARD_TIME = re.compile(r"(?i)\bLST\b|local standard time|winter ?(?:time|zeit|tijd)|normalzeit")
_ZONE_TITLE = re.compile(
    r"(?i)time[ _]?zone|\btz\b|zeitzone|tijdzone|fuseau|fuso|zona horaria|时区|\btime(?:stamp)?s (?:are|in)\b"
)


@dataclass(frozen=True)
class NamedZone:
    """A name such as `EST` or `Europe/Rome`, with each zone and season that it may mean. None is the site's zone."""

    name: str
    meanings: tuple[tuple[str | None, int], ...]


def stated_offset(text: str) -> int | None:
    """The offset in a header such as `Time (UTC)` or `Date Time, GMT-05:00`."""
    if match := _OFFSET.search(text):
        minutes = round(60 * float(f"0.{match[3]}")) if match[3] else int(match[4] or 0)
        return (1 if match[1] == "+" else -1) * (int(match[2]) * HOUR_US + minutes * MINUTE_US)
    return 0 if UTC.within(text) and not LOCAL.within(text) else None


def zone_title(titles: list[str]) -> str:
    """The title row that says which zone the times are in, or nothing."""
    stated = (title for title in titles if "zone" in title.lower() and stated_offset(title) is not None)
    return next(filter(_ZONE_TITLE.search, titles), "") or next(stated, "")


def named_zone(text: str) -> NamedZone | None:
    """The zone in a header such as `Time (EST)`, `Time (CET/CEST)`, `Pacific Time` or `Time (Europe/Rome)`."""
    for name in re.findall(r"[A-Za-z]+(?:/[A-Za-z_-]+(?:[-+]?\d+)?)+", text):
        if key := _iana_keys().get(name.lower()):
            return NamedZone(name, ((key, EITHER),))
    found = [
        (match[0], key, season)
        for key, seasons in _NAMES.items()
        for season, names in enumerate(seasons)
        for name in names.split()
        if (match := _find(name, text))
    ]
    if not found:
        match = _SITES_STANDARD_TIME.search(text)
        return NamedZone(match[0], ((None, STANDARD),)) if match else None
    for name, key, season in found:
        if season == SUMMER and (UTC.within(text) or any(k == key and s == STANDARD for _, k, s in found)):
            return NamedZone(name, ((key, EITHER),))
    name = max((name for name, _, _ in found), key=len)
    said = STANDARD if "standard" in name.lower() else SUMMER if re.search("(?i)daylight|summer", name) else None
    return NamedZone(name, tuple((key, season if said is None else said) for n, key, season in found if n == name))


def _find(name: str, text: str) -> re.Match[str] | None:
    if name.islower():
        return re.search(
            rf"(?i)\b{name.replace('_', ' ')}(?:(?: standard| daylight| summer)? (?:time|zeit)\b|(?=[)\]]))", text
        )
    if name in _ORDINARY_WORDS:
        is_english = len(name) > 2 or re.search(r"(?i)time|date", text)
        before = r"(?:(?<=[(\[/])|(?<=[:=] )|(?<=[Zz]one )|(?<=in ))" if name != "IST" else r"(?<![A-Za-z])"
        return re.search(rf"{before}{name}(?=[)\]/]|$)", text) if is_english else None
    spellings = rf"(?<![A-Z]){name}|(?<=[_(\[]){name.lower()}"  # `Date est.` is an estimate
    return re.search(rf"(?:{spellings})(?![^\W\d_]|\.[)\]]| ?[-+]\d)", text)


@cache
def _iana_keys() -> dict[str, str]:
    return {key.lower(): key for key in available_timezones()}


def table_clock(
    named: NamedZone, runs: list[Indices], site: ZoneInfo, given: str | None, usual: str | None, place: str
) -> tuple[tzinfo, str]:
    """The clock on which these runs of times were written, and a note that says so.

    People write `EST` both for a clock that stays at UTC-5 and for New York's, which has summer time. `given` is the
    user's answer, and `usual` holds where the rows give none.
    """
    if given == "site":
        return site, f"times read on the clock of {site.key}, not as {named.name}"
    year = np.datetime64(int(runs[0][0]), "us").item().year
    zone, offset = _meaning(named, site, year, usual, place)
    if offset is None:
        return zone, f"times read on the clock of {zone.key}"
    fixed = timezone(offset)
    as_named = fixed, f"times read as {named.name}, which is {fixed} all year"
    if given == "header" or _agree(runs, zone, fixed):
        return as_named
    evidence = {follows_changes(times, zone) for times in runs} - {None}
    if len(evidence) == 1:
        return (
            (zone, f"times read on the clock of {zone.key}, whose changes they show") if True in evidence else as_named
        )
    if zone is not site or usual == "header" or named.meanings[0][0] is None:
        return as_named
    if usual == "site" or named.name.upper() in _CIVIL_NAMES:
        return site, f"times read on the clock of {site.key}; if they keep {fixed} all year, give --clock header"
    raise BurstwatchError(
        f"{place}: the header says {quoted(named.name)}, which is {fixed}, but {site.key} has another offset on some "
        f"of these days; give --clock header if the times keep {fixed} all year, or --clock site if they follow "
        "the local clock."
    )


def _meaning(
    named: NamedZone, site: ZoneInfo, year: int, usual: str | None, place: str
) -> tuple[ZoneInfo, timedelta | None]:
    """The zone that the name belongs to, which is the site's where that fits, and the offset if the name fixes one."""
    seasons = _seasons(site, year)
    for moment in seasons:
        if moment.tzname() == named.name.upper() and named.meanings[0][1] != EITHER:
            return site, moment.utcoffset()
    meanings = []
    for key, season in named.meanings:
        zone = ZoneInfo(key) if key else site
        offsets = _offsets(_seasons(zone, year))
        offset = None if season == EITHER else offsets[season]
        is_sites = _offsets(seasons) in (offsets, [offset, offset]) and "/" not in named.name
        meanings.append((site if is_sites else zone, offset))
    fitting = [meaning for meaning in meanings if meaning[0] is site] or meanings
    if len(fitting) == 1:
        return fitting[0]
    if usual == "site":
        return site, None
    raise BurstwatchError(
        f"{place}: the header says {quoted(named.name)}, which is the name of several time zones; "
        f"give {' or '.join(f'--tz {zone.key}' for zone, _ in fitting)}."
    )


def _seasons(zone: ZoneInfo, year: int) -> list[datetime]:
    return [datetime(year, month, 15, tzinfo=zone) for month in (1, 7)]


def _offsets(moments: Iterable[datetime]) -> list[timedelta]:
    return sorted(moment.utcoffset() or timedelta() for moment in moments)


def _agree(runs: list[Indices], zone: tzinfo, fixed: timezone) -> bool:
    """Whether both clocks show the same time throughout."""
    hours = np.unique(np.concatenate([np.unique(times // HOUR_US) for times in runs])) * HOUR_US
    moved = hours.copy()
    to_utc(moved, np.ones(len(hours), bool), zone)
    return bool((hours - moved == fixed.utcoffset(None) // timedelta(microseconds=1)).all())
