"""Names, counts and times as a message gives them, and times as a user types them."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from burstwatch.errors import BurstwatchError

LISTED = 8
QUOTED_CHARS = 60


def listing(names: Iterable[str], most: int = LISTED) -> str:
    every = list(names)
    rest = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest


def quoted(cell: str) -> str:
    """A cell made safe and short enough for a one-line message."""
    return repr(cell if len(cell) <= QUOTED_CHARS else cell[:QUOTED_CHARS] + "...")


def printable(text: str) -> str:
    """A file's name may hold bytes that are no text."""
    return text.encode("utf-8", "replace").decode().replace("\0", "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def local_time(time: datetime, timezone: str) -> str:
    return f"{time.astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M %Z}"


def unfit_in_words(zones: Iterable[Mapping[Any, Any]]) -> list[str]:
    """For rows of the view `model_fitness`. Zones with the same text share a sentence."""
    places: dict[str, list[str]] = {}
    for zone in zones:
        places.setdefault(zone["text"], []).append(zone["zone"] + f" ({zone['district']})" * bool(zone["district"]))
    return [f"The model is unfit in the zone about {listing(names)}. {text}" for text, names in places.items()]


def parse_time(text: str | None, flag: str) -> datetime | None:
    """A time with no offset is on the site's clock."""
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text.strip())
    except ValueError:
        time = None
    if time is None or not 1970 < time.year < 2200:
        raise BurstwatchError(f"{flag} {text!r} is not a time: write it as 2024-03-31 or 2024-03-31T14:00.")
    return time


def parse_end(text: str | None, flag: str) -> datetime | None:
    """The same for the end of a period, where a day with no time means the end of that day."""
    time = parse_time(text, flag)
    return time and time + timedelta(days=len((text or "").strip()) <= len("2024-03-31"))
