"""The sections `[source.NAME]` of a site file."""

import re
from dataclasses import fields
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from burstwatch.exports.options import ReadOptions
from burstwatch.site.names import checked_name, checked_text, checked_timezone
from burstwatch.site.times import Time
from burstwatch.tomlfile import Section

NOT_CODE = re.compile(r"""'[^']*'|"[^"]*"|--.*|/\*[\s\S]*?\*/""")  # the texts, quoted names and comments of a query
WRITING = r";|\b(insert|update|delete|merge|into|drop|truncate|exec|execute)\b"


def checked_query(query: str) -> str:
    """Some databases have no read-only transactions, so anything but one query is refused here."""
    query = (checked_text(query) or "").strip().rstrip(";")
    code = NOT_CODE.sub(" ", query)
    if not re.match(r"[\s(]*(select|with)\b", code, re.IGNORECASE) or re.search(WRITING, code, re.IGNORECASE):
        raise ValueError("give one SELECT that changes nothing")
    if not re.search(r"(?<!:):since\b", code):
        raise ValueError("let it ask only for new rows, as in `where time > :since`")
    return query


def checked_variable(name: str) -> str:
    """The message never repeats it, since it may be a URL with its password."""
    if not re.fullmatch(r"[A-Za-z_]\w{0,99}", name):
        raise ValueError("give the name of an environment variable, such as HISTORIAN, and put the URL in that")
    return name


class SourceSection(Section):
    """A database to pull readings from. The keys from `kind` on are the options of `ingest`."""

    url_variable: Annotated[str, AfterValidator(checked_variable)]
    query: Annotated[str, AfterValidator(checked_query)]
    since: Time | None = Field(None, alias="from")  # Nothing earlier is asked for.
    timezone: Annotated[str, AfterValidator(checked_timezone)] | None = None  # of times that name none
    every_minutes: Annotated[int, Field(ge=1, le=1440)] = 15
    look_back_hours: Annotated[float, Field(ge=2, le=24 * 366)] = 48.0
    timeout_s: Annotated[float, Field(ge=1, le=3600)] = 300.0
    kind: str | None = None
    unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    time_column: str | None = None
    sensor_column: str | None = None
    sensor: Annotated[str, AfterValidator(checked_name)] | None = None

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        self.options()
        if self.has_end and not self.since:
            raise ValueError("its query takes :until, so give `from` the day on which its history begins")
        return self

    @property
    def has_end(self) -> bool:
        """Whether its query takes `:until`."""
        return bool(re.search(r"(?<!:):until\b", NOT_CODE.sub(" ", self.query)))

    def options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(include={field.name for field in fields(ReadOptions)}))
