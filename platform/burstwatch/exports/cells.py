"""What a single cell looks like, for finding a table's parts in its first rows."""

import re
from collections import Counter
from enum import Enum, auto
from functools import lru_cache

from burstwatch.exports.meridiem import AFTER_CLOCK, BEFORE_CLOCK
from burstwatch.exports.numbers import is_missing, is_number
from burstwatch.exports.shapes import shape_of
from burstwatch.exports.stamps import stamp_form

_CLOCK = re.compile(
    rf"(?:{BEFORE_CLOCK}\s*)?(?:00?[:h]00(?::00(?:[.,:]0+)?)?|00?[时時点시](?:\s?00?[分분](?:\s?00?[秒초])?)?)"
    rf"\s*(?:{AFTER_CLOCK}|uhr|z|[-+–]\s*00?:?00(?::00)?)?",
    re.IGNORECASE,
)
# As pandas, Python, .NET and EPANET write a length of time. RE2 reads this pattern too.
DURATION = (
    r"^(?:(?P<days>\d+)(?:\s*days?,?\s*|\s*d\s*|[. ]))?"
    r"(?P<hours>\d+):(?P<minutes>\d\d)(?::(?P<seconds>\d\d(?:\.\d+)?))?$"
)


class Look(Enum):
    BLANK = auto()
    NUMBER = auto()
    DATE = auto()
    CLOCK = auto()
    DURATION = auto()
    TEXT = auto()


TEMPORAL = (Look.DATE, Look.CLOCK, Look.DURATION)


@lru_cache(maxsize=65536)
def look(cell: str) -> Look:
    return Look.NUMBER if is_number(cell) else _look(shape_of(cell))


@lru_cache(maxsize=16384)
def _look(shape: str) -> Look:
    if stamp_form(shape):
        return Look.DATE
    if is_missing(shape):
        return Look.BLANK
    if _CLOCK.fullmatch(shape):
        return Look.CLOCK
    return Look.DURATION if re.match(DURATION, shape) else Look.TEXT


def as_label(cell: str) -> str:
    """A name or ID with single spaces, and without the `.0` that a number gains in a column of floats."""
    return re.sub(r"^(\d+)\.0$", r"\1", " ".join(cell.split()))


def usual_look(cells: list[str]) -> Look:
    """The commonest look among the cells that are not blank."""
    looks: Counter[Look] = Counter(seen for seen in map(look, cells) if seen is not Look.BLANK)
    return max(Look, key=lambda seen: looks.get(seen, 0))
