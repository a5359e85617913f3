"""A time in a site file."""

from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Annotated

from pydantic import BeforeValidator

LARGEST_OFFSET = timedelta(hours=15, minutes=59)  # No clock is further from UTC, and PostgreSQL takes no more.


def checked_time(given: object) -> datetime:
    """Left to itself, pydantic would take the number 2022 for seconds since 1970."""
    with suppress(ValueError):
        given = datetime.fromisoformat(given.strip()) if isinstance(given, str) else given
    if not isinstance(given, date) or not 1970 < given.year < 2200:
        raise ValueError("give a time such as 2024-03-31 or 2024-03-31T14:00:00")
    if isinstance(given, datetime) and abs(given.utcoffset() or timedelta()) > LARGEST_OFFSET:
        raise ValueError("no clock is so far from UTC, so correct the offset or leave it out")
    return given if isinstance(given, datetime) else datetime.combine(given, time())


Time = Annotated[datetime, BeforeValidator(checked_time)]  # on the site's clock, unless it has an offset
