"""Recording what the crew found, and taking that back."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection, Row

from burstwatch.errors import BurstwatchError
from burstwatch.jobs.watch.handling import NO_CAUTION, Caution, act, spelt_as_in
from burstwatch.observed.mains import midpoints, pipe_distances_m
from burstwatch.series.clock import on_clock
from burstwatch.site.geometry import nearest_pipes
from burstwatch.site.names import checked_name, checked_text
from burstwatch.store import alarms, corrections, handling, networks, sites
from burstwatch.store.sites import Site
from burstwatch.words import listing, local_time, quoted

CAUSES = ("legitimate use", "meter", "works")  # of an alarm that was no burst
CLOCK_ERROR = timedelta(hours=1)
TIMES = ("found_at", "repaired_at")


@dataclass(frozen=True)
class Found:
    """What is given replaces what was recorded before, and the rest stays."""

    pipe: str | None = None
    place: str | None = None
    x: float | None = None
    y: float | None = None
    found_at: datetime | None = None
    repaired_at: datetime | None = None


NOTHING = Found()
FORGOTTEN = dict.fromkeys([*(field.name for field in fields(Found)), "named_pipe", "error_m", "cause"])
GOES_WITH = {"pipe": ("x", "y", "named_pipe", "error_m")}  # what is erased with a finding


def confirm(
    db: Connection,
    alarm_ids: Sequence[int],
    who: str,
    note: str | None = None,
    found: Found = NOTHING,
    patience_s: int = 0,
    caution: Caution = NO_CAUTION,
    blank: Collection[str] = (),
) -> str:
    """`blank` names the findings that a form showed and has come back without. They are erased."""
    if len({*alarm_ids}) > 1 and any(value is not None for value in astuple(found)):
        raise BurstwatchError("A place or a time belongs to one burst: confirm these alarms one by one.")

    def judge(site: Site, alarm: Row[Any]) -> str | None:
        before = handling.load(db, alarm.id)
        lost = {name: value for name, value in given_findings(before).items() if name in blank}
        erased = dict.fromkeys(column for name in lost for column in (name, *GOES_WITH.get(name, ())))
        place, doubt = _place(db, site, alarm, found, before | erased)
        times = _times(site, alarm, found, before | erased, bool(place))
        if questions := [question for question in (doubt, _erasing(site, alarm, lost)) if question]:
            caution.ask(" ".join(questions))
        handling.save(db, alarm.id, cause=None, snoozed_until=None, **erased | place | times)
        _judge(db, site, alarm, "confirmed", note)
        return _in_words(site, place | times)

    return act(db, alarm_ids, who, note, "confirmed", judge, caution, patience_s)


def dismiss(
    db: Connection,
    alarm_ids: Sequence[int],
    who: str,
    note: str | None = None,
    cause: str | None = None,
    patience_s: int = 0,
    caution: Caution = NO_CAUTION,
) -> str:
    cause = cause and cause.strip().lower().replace("-", " ").replace("_", " ")
    if cause and cause not in CAUSES:
        raise BurstwatchError(
            f"{quoted(cause)} is no cause of a false alarm: give one of {listing(CAUSES)}, or confirm it."
        )

    def judge(site: Site, alarm: Row[Any]) -> str | None:
        _ask_if_confirmed(db, site, alarm, caution)
        kept = cause or (alarm.cause if alarm.status == "dismissed" else None)
        handling.save(db, alarm.id, snoozed_until=None, **FORGOTTEN | {"cause": kept})
        _judge(db, site, alarm, "dismissed", note)
        return cause and f"as {cause}"

    return act(db, alarm_ids, who, note, "dismissed", judge, caution, patience_s)


def reopen(
    db: Connection,
    alarm_ids: Sequence[int],
    who: str,
    note: str | None = None,
    patience_s: int = 0,
    caution: Caution = NO_CAUTION,
) -> str:
    """Take back their verdicts, their snoozes and their assignees, so that they are new again."""

    def take_back(site: Site, alarm: Row[Any]) -> str | None:
        if alarm.status not in ("confirmed", "dismissed") and not (alarm.assignee or alarm.snoozed_until):
            raise BurstwatchError(f"Alarm {alarm.id} has no verdict, snooze or assignee to take back.")
        _ask_if_confirmed(db, site, alarm, caution)
        handling.save(db, alarm.id, assignee=None, taken_at=None, snoozed_until=None, **FORGOTTEN)
        _judge(db, site, alarm, None, note)
        return alarm.withdrawn_reason and "and so withdrawn, since the readings no longer show it"

    return act(db, alarm_ids, who, note, "reopened", take_back, caution, patience_s)


def given_findings(row: Mapping[str, Any]) -> dict[str, Any]:
    """Of an alarm's handling, what people have said of the burst. A time that was only assumed is not among it."""
    names = ["pipe", "place", "repaired_at", *([] if row.get("found_at_is_assumed") else ["found_at"])]
    return {name: row[name] for name in names if row.get(name)}


def _ask_if_confirmed(db: Connection, site: Site, alarm: Row[Any], caution: Caution) -> None:
    if alarm.status == "confirmed":
        erasing = _erasing(site, alarm, given_findings(handling.load(db, alarm.id)))
        caution.ask(f"Alarm {alarm.id} is confirmed as a burst, and this takes that back. {erasing}".strip())


def _erasing(site: Site, alarm: Row[Any], findings: dict[str, Any]) -> str:
    return f"This erases what was recorded of alarm {alarm.id}: {_in_words(site, findings)}." if findings else ""


def _judge(db: Connection, site: Site, alarm: Row[Any], verdict: str | None, note: str | None) -> None:
    """A dismissal stopped the alarm from being followed, so without it the hours since are scored again."""
    if (dismissed := alarms.judge(db, alarm.id, verdict, note)) and alarm.district:
        district = sites.load(db, site.name).districts.get(alarm.district)
        if district and district.scored_until and alarms.undo_dismissed_end(db, alarm.id, dismissed):
            why = f"The dismissal of alarm {alarm.id} was taken back, and that alarm explains the flow."
            corrections.note(db, district, range(dismissed, district.scored_until), why)


def _place(
    db: Connection, site: Site, alarm: Row[Any], found: Found, before: dict[str, Any]
) -> tuple[dict[str, Any], str | None]:
    """The columns that change, and why the pipe looks like a slip, if it does.

    With a network, the pipe is checked or looked up, and set against the one that was named.
    """
    columns: dict[str, Any] = {}
    if found.place and found.place != before.get("place"):
        columns["place"] = checked_text(found.place)
    pipe, point = found.pipe and checked_name(found.pipe), np.array([found.x, found.y], float)
    if (found.x, found.y) == (None, None) and pipe in (None, before.get("pipe")):
        return columns, None
    if (found.x, found.y) != (None, None) and not np.isfinite(point).all():
        raise BurstwatchError("A place on the map has both an x and a y: give the two as numbers.")
    named, error_m, doubt = None, None, None
    if network := networks.load(db, site):
        if not (pipe := pipe or nearest_pipes(network, point[None])[0]):
            raise BurstwatchError("No main is near that point: give it in the model's coordinates, or name the pipe.")
        if (pipe := spelt_as_in(network.link_names, pipe)) not in network.link_names:
            near = get_close_matches(pipe, network.link_names)
            raise BurstwatchError(
                f"The model has no pipe {quoted(pipe)}: give {listing(near) or 'its ID'}, or a place."
            )
        link = network.links([pipe])
        point = point if np.isfinite(point).all() else midpoints(network)[link[0]]
        named = before.get("named_pipe") or handling.named_pipe(db, alarm.id)
        if named and named in network.link_names:
            error_m = _finite(pipe_distances_m(network, link)[0, network.links([named])[0]])
        district = handling.district_of_pipe(db, site.name, pipe)
        if district and alarm.district and district != alarm.district:
            away = f", {error_m:,.0f} m from pipe {named}" if error_m else ""
            doubt = f"Pipe {pipe} is in {district}{away}, but alarm {alarm.id} is in {alarm.district}."
    x, y = map(_finite, point)
    return columns | {"pipe": pipe, "x": x, "y": y, "named_pipe": named, "error_m": error_m}, doubt


def _times(site: Site, alarm: Row[Any], found: Found, before: dict[str, Any], has_place: bool) -> dict[str, Any]:
    """A burst that still runs, and is given its place and no time, has just been found."""
    recorded, given = given_findings(before), {}
    for name in TIMES:
        if (time := getattr(found, name)) and not _is_shown_as(recorded.get(name), time, site):
            given[name] = on_clock(time, site.timezone)
    now, known = datetime.now(UTC), {name: before.get(name) for name in TIMES} | given
    if has_place and not alarm.ended_at and not any(known.values()):
        return {"found_at": now, "found_at_is_assumed": True}
    for time in given.values():
        if not alarm.earliest_onset_at <= time <= now + CLOCK_ERROR:
            began = local_time(alarm.earliest_onset_at, site.timezone)
            raise BurstwatchError(
                f"{local_time(time, site.timezone)} is not between the burst's onset ({began}) and now."
            )
    if known["found_at"] and known["repaired_at"] and known["repaired_at"] < known["found_at"]:
        if "found_at" in given | recorded:
            raise BurstwatchError("It cannot be repaired before it is found: correct one of the times.")
        return given | {"found_at": None}
    return {**given, "found_at_is_assumed": False} if "found_at" in given else dict(given)


def _is_shown_as(recorded: datetime | None, typed: datetime, site: Site) -> bool:
    """Whether a form has only sent back the recorded time, which it shows to the minute and with no offset."""
    return bool(
        recorded and recorded.astimezone(ZoneInfo(site.timezone)).replace(second=0, microsecond=0, tzinfo=None) == typed
    )


def _in_words(site: Site, found: dict[str, Any]) -> str | None:
    parts = [f"{words} {found[key]}" for key, words in (("pipe", "on pipe"), ("place", "at")) if found.get(key)]
    if found.get("error_m") is not None:
        parts.append(f"{found['error_m']:,.0f} m from pipe {found['named_pipe']}" if found["error_m"] else "as named")
    times = (key for key in TIMES if found.get(key))
    parts += [f"{key.removesuffix('_at')} {local_time(found[key], site.timezone)}" for key in times]
    return ", ".join(parts) or None


def _finite(number: float) -> float | None:
    return float(number) if np.isfinite(number) else None
