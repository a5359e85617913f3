"""Putting each new alarm, dispatch and change of state into words, and into the outbox."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

from sqlalchemy import Connection, Row

from burstwatch.settings import desk_url
from burstwatch.store import deliveries, handling, outbox, pressures, states
from burstwatch.store.locks import Lock, lock_transaction
from burstwatch.store.outbox import Message
from burstwatch.store.sites import Site
from burstwatch.words import listing, local_time

BRIEF = timedelta(hours=6)  # a shorter spell without readings is not worth a message
MOST_NAMED = 50


def announce(db: Connection, site: Site, is_replay: bool) -> None:
    """Queue whatever has no message yet, whichever job found it. Call it under the site's lock."""
    with db.begin():
        handling.record_withdrawals(db, site)
        if site.origin == "measured":
            _queue_alarms(db, site, is_replay)
        outbox.end_replays(db, site)
        if site.origin == "measured":
            _queue_states(db, site, is_replay)
            if not site.districts:
                _queue_pressure_state(db, site, is_replay)


def announce_killed_replay(db: Connection, site: Site) -> None:
    with db.begin():
        if site.origin == "measured" and (run := outbox.killed_replay(db, site)):
            body = (
                f"The replay of {local_time(run.started_at, site.timezone)} was killed, and left the site unwatched. "
                "The hourly job now finishes it. Nobody is notified of the alarms that it raises: see the report."
            )
            outbox.add(db, site, [Message("interrupted", f"Replay killed in {site.name}", body, key=f"run {run.id}")])


def _queue_alarms(db: Connection, site: Site, is_replay: bool) -> None:
    lock_transaction(db, Lock.OUTBOX, 0)  # so that none is on its way while we ask who has it
    deliveries.discard_obsolete(db)
    outbox.hold_back_planned(db, site)

    def add(message_of: Callable[[Site, Row[Any]], Message], rows: Sequence[Row[Any]]) -> None:
        messages = (message_of(site, row) for row in rows)
        outbox.add(db, site, [replace(one, body=f"{one.body}\n{desk_url()}/alarms/{one.alarm_id}") for one in messages])

    add(_of_withdrawal, outbox.untold_withdrawals(db, site))
    add(_of_alarm, outbox.untold_alarms(db, site))
    add(_of_dispatch, outbox.untold_dispatches(db, site))
    add(partial(_of_repair, is_replay=is_replay), outbox.returned(db, site))
    # That a replay advises a crew is noted and never sent. A growth in severity is told by the next `score`.
    escalated = outbox.untold_escalations(db, site)
    replayed = [alarm for alarm in escalated if alarm.needs_crew and (is_replay or alarm.replayed)]
    add(_of_replayed_advice, replayed)
    if not is_replay:
        add(_of_escalation, [alarm for alarm in escalated if alarm not in replayed])
        untaken = outbox.untaken(db, site, datetime.now(UTC) - timedelta(hours=site.settings.remind_hours))
        add(_of_reminder, untaken)
        handling.record(db, site, [alarm.id for alarm in untaken], "burstwatch", "reminded")


def _queue_states(db: Connection, site: Site, is_replay: bool) -> None:
    """One message for all the districts that have gone unwatched since people last heard, and one for those back."""
    rows = [row for row in states.of_site(db, site) if row.state_at]
    watched, blind = ([row for row in rows if bool(row.unwatched_since) == is_blind] for is_blind in (False, True))
    lost = [
        row for row in blind if row.told == "watched" and (row.trouble or row.state_at - row.unwatched_since >= BRIEF)
    ]
    back = [row for row in watched if row.told == "unwatched"]
    states.note_told(db, [row for row in watched if not row.told], "watched")
    for kind, title, changed in (
        () if is_replay else (("unwatched", "Unwatched", lost), ("watched", "Watched again", back))
    ):
        if changed:
            names, lines = [row.district for row in changed], [f"{row.district}: {row.state_reason}" for row in changed]
            body = "\n".join(lines[:MOST_NAMED] + ["The view districts has the rest."] * (len(lines) > MOST_NAMED))
            outbox.add(db, site, [Message(kind, f"{title} in {site.name}: {listing(names)}", body)])
            states.note_told(db, changed, kind)


def _queue_pressure_state(db: Connection, site: Site, is_replay: bool) -> None:
    """The same for a site that has only pressures."""
    if not (state := pressures.state(db, site)):
        return
    if state.watched and state.told != "watched" and not (is_replay and state.told):
        if state.told:
            body = "A fall in its pressures would be seen again."
            outbox.add(db, site, [Message("watched", f"Watched again in {site.name}: the pressures", body)])
        pressures.note_told(db, site, "watched")
    elif not state.watched and state.told == "watched" and not is_replay:
        if state.silent_since:
            body = f"Every logger has been silent since {_local(site, state.silent_since)}."
        elif state.judged_until and state.scored_until - state.judged_until >= BRIEF:
            body = f"Too few loggers have given usable readings since {_local(site, state.judged_until)}."
        else:
            return
        outbox.add(db, site, [Message("unwatched", f"Unwatched in {site.name}: the pressures", body)])
        pressures.note_told(db, site, "unwatched")


def _of_withdrawal(site: Site, alarm: Row[Any]) -> Message:
    title = f"Withdrawn: alarm {alarm.id} in {_place(site, alarm)}"
    return Message(
        "withdrawn", title, f"{alarm.withdrawn_reason} No crew is needed for it.", alarm.id, severity=alarm.severity
    )


def _of_escalation(site: Site, alarm: Row[Any]) -> Message:
    """To a recipient that wants only the more severe alarms, this is the first word of it."""
    news = alarm.severity if alarm.has_grown else "needs a crew"
    title = f"Now {news} in {_place(site, alarm)}: {_flow(alarm)} (alarm {alarm.id})"
    grown = "The burst has grown since it was raised. " if alarm.has_grown else ""
    body = f"{_advice(alarm)}\n{grown}It began {_began(site, alarm)}."
    key = f"send {alarm.id}" if alarm.needs_crew else None
    return Message("escalated", title, body, alarm.id, key=key, severity=alarm.severity, advice=alarm.advice)


def _of_replayed_advice(site: Site, alarm: Row[Any]) -> Message:
    return replace(_of_escalation(site, alarm), status="replayed", severity=alarm.told_severity)


def _of_repair(site: Site, alarm: Row[Any], is_replay: bool) -> Message:
    title = f"Repair {alarm.result} in {_place(site, alarm)} (alarm {alarm.id})"
    body = f"{alarm.reason}\nIt was made by {_local(site, alarm.repaired_at)}. The alarm is back in the queue."
    key = f"repair {alarm.id} since {alarm.repair_seen_at.timestamp() if alarm.repair_seen_at else 0:.0f}"
    status = "replayed" if is_replay or alarm.replayed else "waiting"
    return Message("repair", title, body, alarm.id, key=key, status=status, severity=alarm.severity)


def _of_reminder(site: Site, alarm: Row[Any]) -> Message:
    title = f"Nobody has taken the burst in {_place(site, alarm)}: {_flow(alarm)} (alarm {alarm.id})"
    body = (
        f"It is major, and still runs. This is the only reminder. Take it with: burstwatch alarm acknowledge {alarm.id}"
    )
    return Message("reminder", title, body, alarm.id, severity=alarm.severity)


def _of_alarm(site: Site, alarm: Row[Any]) -> Message:
    began = _began(site, alarm)
    over = f" It seems to have stopped at {_local(site, alarm.stopped_at)}." if alarm.stopped_at else ""
    body = (
        f"{_advice(alarm)}\n{alarm.reason}\n"
        f"It began {began}, and shows in the readings up to {_local(site, alarm.raised_at)}.{over}\n"
        f"Record what the crew finds with: burstwatch alarm confirm {alarm.id} (or dismiss)"
    )
    title = f"Burst in {_place(site, alarm)}: {_flow(alarm)} (alarm {alarm.id})"
    return Message("alarm", title, body, alarm.id, status=_status(alarm), severity=alarm.severity, advice=alarm.advice)


def _advice(alarm: Row[Any]) -> str:
    """It comes first, so that a service that cuts the text keeps it."""
    return f"Advice: {alarm.advice}. Likely cause: {alarm.likely_cause}. {alarm.advice_reason}"


def _began(site: Site, alarm: Row[Any]) -> str:
    if alarm.earliest_onset_at < alarm.onset_at:
        return f"between {_local(site, alarm.earliest_onset_at)} and {_local(site, alarm.onset_at)}"
    return f"at about {_local(site, alarm.onset_at)}"


def _flow(alarm: Row[Any]) -> str:
    if not alarm.flow_lps:
        return "the pressure has collapsed" if alarm.severity == "major" else "the pressure has fallen"
    return f"{'at least ' * alarm.at_least}{alarm.flow_lps:.1f} L/s"


def _of_dispatch(site: Site, dispatch: Row[Any]) -> Message:
    at = "" if dispatch.x is None else f" (x {dispatch.x:.10g}, y {dispatch.y:.10g})"
    body = (
        f"Search within {dispatch.radius_m:.0f} m of pipe {dispatch.pipe}{at}. By the readings up to "
        f"{_local(site, dispatch.time)}, a leak of {dispatch.flow_lps:.1f} L/s lies there "
        f"with a probability of {dispatch.probability:.0%}."
    )
    title = f"Send a crew to pipe {dispatch.pipe} in {_place(site, dispatch)} (alarm {dispatch.alarm_id})"
    return Message(
        "dispatch", title, body, dispatch.alarm_id, dispatch.time, None, _status(dispatch), dispatch.severity
    )


def _status(row: Row[Any]) -> str:
    return "replayed" if row.replayed or row.is_long_over else "planned" if row.works_id else "waiting"


def _place(site: Site, row: Row[Any]) -> str:
    return f"{row.district}, {site.name}" if row.district else site.name


def _local(site: Site, time: datetime) -> str:
    return local_time(time, site.timezone)
