"""Whether a table's stamps mark the start or the end of the interval that a volume belongs to."""

import re

from burstwatch.exports.header import Column, Header
from burstwatch.exports.timing import Timing, written_hours
from burstwatch.exports.vocabulary import END, INTERVAL, START

_CAMPBELL_FORMATS = ("TOA5", "TOACI1")  # these loggers stamp a record when they store it
_CAMPBELL_HEADERS = ["TIMESTAMP", "RECORD"]
_STEP_BEFORE = re.compile(r"(?i)(?:previous|preceding|past|last)[ _](?:\d+[ _]?)?(?:hour|min|interval|period|step)")


def is_end_stamped(header: Header, timing: Timing, slots: list[Column]) -> bool:
    """`slots` are the columns of a table with a row for each day and a column for each time of day."""
    said = " ".join(" ".join((c.text, *c.below)) for c in header.columns if c.index in timing.columns)
    if [column.text for column in header.columns[:2]] == _CAMPBELL_HEADERS:
        return True
    if START.within(said):
        return False
    if END.within(said) or any(map(_says_end, header.titles)):
        return True
    # A day that runs up to 24:00, and has no 00:00, is counted by the ends of its intervals.
    if slots:
        return slots[-1].text.startswith("24") and not re.match(r"0?0[:h]00", slots[0].text)
    cells = (cell for column in header.columns if column.index in timing.columns for cell in column.sample)
    hours = written_hours(timing, header.columns)
    if any(re.search(r"(?<![\d:+-])0?0:00|^0?0$|24:(?!00)\d\d:", cell) for cell in cells):
        return False
    return 24 in hours


def is_step_sum(column: Column) -> bool:
    """Whether the header says that each number sums the step before it, as a Campbell logger's `Tot` does."""
    return "Tot" in column.below or _STEP_BEFORE.search(column.text) is not None


def _says_end(title: str) -> bool:
    is_setting = re.search(r"\d{4}|\d[-/.:]\d", title)  # as in `Period end: 2024-01-31`
    is_stated = END.within(title.replace(" to ", " ")) and INTERVAL.within(title) and not START.within(title)
    return title.startswith(_CAMPBELL_FORMATS) or (is_stated and not is_setting)
