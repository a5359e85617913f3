"""Storing alarms as their districts are scored, withdrawing them, and people's verdicts on them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from math import inf

import numpy as np
from sqlalchemy import ColumnElement, Connection, case, delete, exists, func, select, text, true, update

from burstwatch.alarms.incident import Alarm
from burstwatch.alarms.losses import Losses
from burstwatch.series.clock import HOUR_US, to_hour, to_time
from burstwatch.store import checkpoints, tables
from burstwatch.store.alarm_rows import load as load
from burstwatch.store.alarm_rows import of_districts as of_districts
from burstwatch.store.alarm_rows import save_one as save_one
from burstwatch.store.bulk import copy_in
from burstwatch.store.desk_tables import handling
from burstwatch.store.finding_tables import account
from burstwatch.store.ledger import Ledger
from burstwatch.store.location_tables import dispatch
from burstwatch.store.operation_tables import delivery, notification
from burstwatch.store.runs import Run
from burstwatch.store.sites import District, Site
from burstwatch.store.timescale import among
from burstwatch.watch import Scored

ALARM, DISTRICT, LOSS = tables.alarm.c, tables.district.c, tables.loss.c
WAS_DELIVERED = exists().where(delivery.c.notification_id == notification.c.id, delivery.c.status == "delivered")
IS_HANDLED = exists().where(handling.c.alarm_id == ALARM.id)
KNOWN_TO_PEOPLE = (
    ALARM.verdict.is_not(None) | IS_HANDLED | exists().where(notification.c.alarm_id == ALARM.id, WAS_DELIVERED)
)
NOT_RAISED_AGAIN = "A replay did not raise it again."


@contextmanager
def editing(db: Connection, site: Site, run: Run, district: District | None = None) -> Iterator[list[Alarm]]:
    """Load the site's alarms, or one district's, and afterwards store those that have changed or been added."""
    ledger = Ledger(db, site, run)
    yield [alarm for alarm in ledger.alarms if alarm.district == district.name] if district else ledger.alarms
    ledger.save(ledger.alarms)


def save(db: Connection, site: Site, district: District, steps: Sequence[Scored], run: Run) -> None:
    """Store a district's alarms that were open in these steps, and give the new ones their ids."""
    losses: Losses = {}
    origins = {}
    for step in steps:
        for alarm, hours in step.losses.items():
            earlier = losses.get(alarm, {})
            first = min(hours, default=inf)  # A step may book earlier hours again.
            losses[alarm] = {hour: loss for hour, loss in earlier.items() if hour < first} | hours
            if alarm.raised > step.start:
                origins[alarm] = {"district_id": district.id, "model_id": step.models[alarm.methods[0]].id}
    parts = []
    for alarm, hours in losses.items():
        was_stored = alarm.id is not None
        save_one(db, site, alarm, run, **origins.get(alarm, {}))
        if hours and was_stored:
            outdated = LOSS.time >= to_time(0 if alarm in origins else min(hours))
            db.execute(delete(tables.loss).where(LOSS.alarm_id == alarm.id, outdated))
        if hours:
            flow_lps, sigma_lps = np.array(list(hours.values())).T
            time_us = np.array(list(hours)) * HOUR_US
            parts.append({"alarm_id": alarm.id, "time": time_us, "flow_lps": flow_lps, "sigma_lps": sigma_lps})
    if parts:
        copy_in(db, tables.loss, parts)
    checkpoints.save(db, steps)


def drop_withdrawn(db: Connection, site: Site, of: District | str, before: int) -> None:
    """Delete the withdrawn alarms that a replay has passed without raising them again: a district's, or a method's own.

    A verdict keeps one, and so does having been taken in hand.
    """
    mine = (ALARM.site_id == site.id) & (ALARM.district_id == (None if isinstance(of, str) else of.id))
    if isinstance(of, str):
        mine &= ALARM.methods[1] == of
    passed = mine & ALARM.withdrawn & ALARM.retraction.is_(None) & (ALARM.raised_at < to_time(before))
    passed &= ALARM.in_doubt.is_(None) & ALARM.verdict.is_(None)
    db.execute(delete(tables.alarm).where(passed, ~IS_HANDLED))
    db.execute(update(tables.alarm).where(passed).values(retraction=NOT_RAISED_AGAIN))


def keep_open(db: Connection, site: Site) -> None:
    """Have the views go on showing the open alarms while they are withdrawn, until scoring has come to them again."""
    query = text("select id from alarms where site = :site and ended_at is null")
    open_ids = db.scalars(query, {"site": site.name}).all()
    db.execute(update(tables.alarm).where(among(ALARM.id, open_ids)).values(open_before_replay=True))


def stop_keeping_open(db: Connection, site: Site) -> None:
    kept = (ALARM.site_id == site.id) & ALARM.open_before_replay
    db.execute(update(tables.alarm).where(kept).values(open_before_replay=False))


def limit_verdict_times(db: Connection, site: Site) -> None:
    """A verdict is dated by how far its district was scored, which stray readings may have put past the true ones."""
    late = (ALARM.site_id == site.id) & (ALARM.district_id == DISTRICT.id) & (ALARM.judged_at > DISTRICT.balanced_until)
    db.execute(update(tables.alarm).where(late).values(judged_at=DISTRICT.balanced_until))


def put_in_doubt(db: Connection, alarms: Sequence[Alarm], why: str, kept_if_wrong: bool = False) -> None:
    """What these alarms rest on has changed. `resolve_doubts` sees to those that scoring does not raise again.

    Unless `kept_if_wrong`, it erases those that nobody knows of.
    """
    these = among(ALARM.id, [alarm.id for alarm in alarms if alarm.id])
    db.execute(update(tables.alarm).where(these).values(in_doubt=why, kept_if_wrong=kept_if_wrong))


def doubted_and_new(db: Connection, site: Site, site_until: datetime | None) -> tuple[set[int], set[int]]:
    """The ids of the alarms in doubt that scoring has passed and not raised again, and of those raised since.

    Every method has got to `site_until`. If that is None, only the districts have been scored as yet.
    """
    alarms = select(ALARM.id).outerjoin(tables.district).where(ALARM.site_id == site.id)
    scored_until = site_until or DISTRICT.scored_until
    is_passed = ALARM.withdrawn & ALARM.in_doubt.is_not(None) & (ALARM.raised_at <= scored_until)
    if not (doubted := set(db.scalars(alarms.where(is_passed)))):
        return doubted, set()
    has_message = exists().where(notification.c.alarm_id == ALARM.id)
    is_new = (ALARM.id > max(doubted)) & ~ALARM.withdrawn & ALARM.in_doubt.is_(None) & ~has_message & ~KNOWN_TO_PEOPLE
    return doubted, set(db.scalars(alarms.where(is_new)))


def resolve_doubts(db: Connection, site: Site, until: datetime | None) -> None:
    """Of the alarms up to this time that were not raised again: each is withdrawn with the reason, or erased."""
    passed = (ALARM.site_id == site.id) & ALARM.in_doubt.is_not(None)
    passed &= ALARM.raised_at <= until if until else true()
    erase(db, passed & ALARM.withdrawn & ~KNOWN_TO_PEOPLE & ~ALARM.kept_if_wrong)
    retraction = case((ALARM.withdrawn, ALARM.in_doubt), else_=ALARM.retraction)
    db.execute(update(tables.alarm).where(passed).values(retraction=retraction, in_doubt=None))


def detach(db: Connection, districts: Sequence[District], why: str) -> None:
    """Withdraw these districts' alarms that people know of, so that those outlive the districts."""
    theirs = among(ALARM.district_id, [district.id for district in districts]) & KNOWN_TO_PEOPLE
    ended_at = func.coalesce(ALARM.ended_at, ALARM.raised_at)
    values = {"district_id": None, "withdrawn": True, "retraction": why, "in_doubt": None, "ended_at": ended_at}
    db.execute(update(tables.alarm).where(theirs).values(values))


def erase(db: Connection, which: ColumnElement[bool]) -> None:
    """Delete alarms, with their dispatches and their messages. A message that somebody has taken stays."""
    if ids := db.scalars(delete(tables.alarm).where(which).returning(ALARM.id)).all():
        db.execute(delete(dispatch).where(among(dispatch.c.alarm_id, ids)))
        db.execute(delete(notification).where(among(notification.c.alarm_id, ids), ~WAS_DELIVERED))


def raising_flows(db: Connection, site: Site, hours: range) -> dict[int | None, float]:
    """The flow that raised each of the districts' alarms of these hours."""
    variance = LOSS.sigma_lps * LOSS.sigma_lps
    query = select(ALARM.id, func.sum(LOSS.flow_lps / variance) / func.sum(1 / variance)).join(tables.loss)
    during = ALARM.raised_at.between(to_time(hours.start), to_time(hours.stop - 1)) & (LOSS.time < ALARM.raised_at)
    return {row[0]: float(row[1]) for row in db.execute(query.where(ALARM.site_id == site.id, during).group_by("id"))}


def judge(db: Connection, alarm_id: int, verdict: str | None, note: str | None) -> int | None:
    """Returns the hour of the dismissal that this takes back, if it does."""
    dismissed_at = db.scalar(select(ALARM.judged_at).where(ALARM.id == alarm_id, ALARM.verdict == "dismissed"))
    now = select(tables.district.c.scored_until).where(tables.district.c.id == ALARM.district_id).scalar_subquery()
    judged_at = func.coalesce(now, ALARM.raised_at) if verdict else None  # an alarm of a wave has no district
    this = update(tables.alarm).where((ALARM.id == alarm_id) | (ALARM.part_of == alarm_id))
    is_new = ALARM.verdict.is_distinct_from(verdict)
    db.execute(this.where(is_new).values(verdict=verdict, judged_at=judged_at, note=None))
    db.execute(this.values(note=func.coalesce(note, ALARM.note)))
    return to_hour(dismissed_at) if dismissed_at and verdict != "dismissed" else None


def undo_dismissed_end(db: Connection, alarm_id: int, dismissed: int) -> bool:
    """Returns whether scoring has ended it at that hour or later. If the dismissal was the cause, it is open again."""
    this = (ALARM.id == alarm_id) & (ALARM.ended_at >= to_time(dismissed))
    was_ended = bool(db.scalar(select(exists().where(this))))
    by_dismissal = this & (ALARM.stopped_at == ALARM.ended_at) & ~ALARM.withdrawn
    has_that_end = (account.c.alarm_id == ALARM.id) & (account.c.ended_at == ALARM.ended_at)
    db.execute(update(account).where(by_dismissal, has_that_end).values(ended_at=None, stopped_at=None))
    db.execute(update(tables.alarm).where(by_dismissal).values(ended_at=None, stopped_at=None))
    return was_ended
