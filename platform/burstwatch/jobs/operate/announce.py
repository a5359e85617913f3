"""Putting each new alarm and dispatch into words, and into the outbox."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from sqlalchemy import Connection, Row

from burstwatch.store import outbox
from burstwatch.store.outbox import Message
from burstwatch.store.sites import Site


def announce(db: Connection, site: Site) -> None:
    """Queue whatever has no message yet, whichever job raised it. Call it under the site's lock."""
    with db.begin():
        if site.origin == "measured":
            outbox.add(db, site, [_of_alarm(site, alarm) for alarm in outbox.untold_alarms(db, site)])
            outbox.add(db, site, [_of_dispatch(site, dispatch) for dispatch in outbox.untold_dispatches(db, site)])
        outbox.end_replays(db, site)


def _of_alarm(site: Site, alarm: Row[Any]) -> Message:
    over = f" It seems to have stopped at {_local(site, alarm.stopped_at)}." if alarm.stopped_at else ""
    body = (
        f"{alarm.reason}\nIt began at about {_local(site, alarm.onset_at)}, "
        f"and shows in the readings up to {_local(site, alarm.raised_at)}.{over}\n"
        f"Record what the crew finds with: burstwatch alarm confirm {alarm.id} (or dismiss)"
    )
    title = f"Burst in {_place(site, alarm)}: {alarm.flow_lps:.1f} L/s (alarm {alarm.id})"
    return Message(alarm.id, None, title, body, _status(alarm))


def _of_dispatch(site: Site, dispatch: Row[Any]) -> Message:
    at = "" if dispatch.x is None else f" (x {dispatch.x:.10g}, y {dispatch.y:.10g})"
    body = (
        f"Search within {dispatch.radius_m:.0f} m of pipe {dispatch.pipe}{at}. By the readings up to "
        f"{_local(site, dispatch.time)}, a leak of {dispatch.flow_lps:.1f} L/s lies there "
        f"with a probability of {dispatch.probability:.0%}."
    )
    title = f"Send a crew to pipe {dispatch.pipe} in {_place(site, dispatch)} (alarm {dispatch.alarm_id})"
    return Message(dispatch.alarm_id, dispatch.time, title, body, _status(dispatch))


def _status(row: Row[Any]) -> str:
    return "replayed" if row.replayed else "waiting"


def _place(site: Site, row: Row[Any]) -> str:
    return f"{row.district}, {site.name}" if row.district else site.name


def _local(site: Site, time: datetime) -> str:
    return f"{time.astimezone(ZoneInfo(site.timezone)):%Y-%m-%d %H:%M %Z}"
