"""Parts of a site file as text, in the form that a person would type."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, time
from pathlib import PurePath
from zoneinfo import ZoneInfo

import tomli_w

from burstwatch.series.clock import to_time
from burstwatch.site.members import FOREVER, Member


def document(tables: Iterable[Iterable[str]]) -> str:
    return "\n\n".join("\n".join(table) for table in tables) + "\n"


def lines(table: Mapping[str, object]) -> list[str]:
    """One for each key that has a value. Left to itself, tomli_w would spread each list over several."""
    return [f"{_key(key)} = {_inline(value)}" for key, value in table.items() if value is not None and value != []]


def heading(group: str, name: str) -> str:
    return tomli_w.dumps({group: {name: {}}}).strip()


def members_line(members: Sequence[Member], timezone: str) -> str:
    """They have one role."""

    def entry(member: Member) -> object:
        since, until = (to_time(hour) if 0 < hour < FOREVER else None for hour in (member.since, member.until))
        return {"sensor": member.sensor} | period(since, until, timezone) if since or until else member.sensor

    return lines({members[0].role: [entry(member) for member in members]})[0]


def period(since: datetime | None, until: datetime | None, timezone: str) -> dict[str, object]:
    return {key: local(instant, timezone) for key, instant in (("from", since), ("until", until)) if instant}


def local(instant: datetime, timezone: str) -> date:
    """A day if it is midnight, and with an offset only in the second pass of an hour that the clocks repeat."""
    shown = instant.astimezone(ZoneInfo(timezone))
    return shown if shown.fold else shown.date() if shown.time() == time() else shown.replace(tzinfo=None)


def _key(name: str) -> str:
    """In quotes, if it needs them."""
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _inline(value: object) -> str:
    if isinstance(value, PurePath):
        return _inline(value.as_posix())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        return f"{{{', '.join(lines(value))}}}"
    return value.isoformat() if isinstance(value, date) else tomli_w.dumps({"v": value}).removeprefix("v = ").strip()
