"""The outbox. It is filled from the public views, so that people are told just what an analyst would see."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, case, func, text, update
from sqlalchemy.dialects.postgresql import insert

from burstwatch.series.clock import to_time
from burstwatch.store import tables
from burstwatch.store.operation_tables import notification
from burstwatch.store.sites import District, Site

DISTRICT = tables.district.c

# A row is a replay's if one wrote it, or if it lies in hours that a replay left for `score` to finish.
LEFT_BY_REPLAY = """coalesce({time} <= (
    select min(replayed_until) from store.district
    where site_id = :site_id and name = coalesce(alarms.district, name)
), false)"""
REPLAYED = f"(select job = 'replay' from store.job_run where id = {{row}}.run_id) or {LEFT_BY_REPLAY} as replayed"
# It had ended two weeks before the hour that its site is scored to, as when an old gap is filled.
LONG_OVER = """coalesce(alarms.ended_at < (
    select max(scored_until) from (
        select scored_until from store.district where site_id = :site_id
        union all select scored_until from store.pressure_watch where site_id = :site_id
    ) scored
) - interval '14 days', false) as is_long_over"""
UNTOLD_ALARMS = f"""
select id, district, raised_at, onset_at, stopped_at, flow_lps, reason, at_least, earliest_onset_at, severity, works_id,
    likely_cause, advice, advice_reason, {REPLAYED.format(row="alarms", time="raised_at")}, {LONG_OVER}
from alarms
where site = :site and withdrawn_reason is null and (works_id is null or ended_at is not null)
    and not exists (select from store.notification where alarm_id = alarms.id and kind = 'alarm')
order by raised_at, district"""
UNTOLD_DISPATCHES = f"""
select alarm_id, alarms.district, time, pipe, x, y, radius_m, sent.probability, sent.flow_lps, alarms.severity,
    works_id, {REPLAYED.format(row="sent", time="time")}, {LONG_OVER}
from dispatches sent left join alarms on alarms.id = alarm_id
where sent.site = :site and alarms.withdrawn_reason is null
    and (works_id is null or alarms.ended_at is not null)
    and not exists (select from store.notification where alarm_id = sent.alarm_id and dispatched_at = sent.time)
order by time, alarms.district"""
# Somebody has been told of the alarm, and no crew has said what it was.
UNTOLD_WITHDRAWALS = """
select alarms.id, district, withdrawn_reason,
    (select severity from store.notification where alarm_id = alarms.id and kind in ('alarm', 'escalated')
     order by id desc limit 1)
from alarms
where site = :site and alarms.status = 'withdrawn'
    and exists (
        select from store.notification join store.delivery on notification_id = notification.id
        where alarm_id = alarms.id and kind in ('alarm', 'escalated') and delivery.status = 'delivered'
    )
    and not exists (select from store.notification where alarm_id = alarms.id and kind = 'withdrawn')
order by alarms.id"""
# It is more severe than any message has said, or needs a crew as none has said. Whoever confirmed it knows that.
UNTOLD_ESCALATIONS = f"""
select alarms.id, district, flow_lps, at_least, alarms.severity, onset_at, earliest_onset_at,
    likely_cause, alarms.advice, advice_reason, has_grown, needs_crew,
    severities[told.rank] as told_severity, {LEFT_BY_REPLAY.format(time="send_at")} as replayed
from alarms
cross join (select array['minor', 'moderate', 'major'] as severities) known
cross join lateral (
    select max(array_position(severities, severity)) filter (where kind <> 'dispatch') as rank,
        bool_and(coalesce(advice, 'send') <> 'send') as to_wait
    from store.notification
    where alarm_id = alarms.id and kind in ('alarm', 'escalated', 'dispatch')
) told
cross join lateral (
    select array_position(severities, alarms.severity) > told.rank as has_grown,
        told.to_wait and alarms.advice = 'send' and status <> 'confirmed' as needs_crew
) change
where site = :site and ended_at is null and (has_grown or needs_crew)
order by alarms.id"""
# A repair has brought its alarm back to the queue. More repairs are no news until somebody has acted on that.
RETURNED = f"""
select alarms.id, alarms.district, severity, result, checked.repaired_at, checked.reason, repair_seen_at,
    {LEFT_BY_REPLAY.format(time="due_at")} as replayed
from (select * from repair_checks where site = :site and outstanding offset 0) checked
join alarms on alarms.id = alarm_id
left join store.handling using (alarm_id)
where checked.repaired_at is distinct from repair_seen_at and works_id is null
order by alarms.id"""
# Somebody was told so long ago that it is major, and nobody has done anything about it.
UNTAKEN = """
select id, district, flow_lps, at_least, severity
from alarms
where id = any(array(
    select alarm_id from store.notification join store.delivery on notification_id = id
    where site_id = :site_id and kind in ('alarm', 'escalated') and severity = 'major'
        and delivery.delivered_at < :before
    except
    select alarm_id from store.notification where kind = 'reminder'
)) and status = 'open' and severity = 'major' and assignee is null and advice <> 'ignore'
    and coalesce(snoozed_until, '-infinity') < now()
order by id"""
# So that they are queued again if the alarm outlasts the works.
HELD_BACK = """
delete from store.notification
where site_id = :site_id and status = 'waiting' and kind in ('alarm', 'dispatch')
    and exists (select from store.planned_alarm where alarm_id = notification.alarm_id offset 0)
    and not exists (select from store.delivery where notification_id = id and delivery.status = 'delivered')"""
KILLED_REPLAY = """
select id, started_at
from job_runs
where id = (select max(id) from store.job_run where job = 'replay' and site = :site) and status = 'interrupted'
    and exists (select from store.district where site_id = :site_id and replayed_until is not null)"""


@dataclass(frozen=True)
class Message:
    kind: str
    title: str
    body: str
    alarm_id: int | None = None
    dispatched_at: datetime | None = None
    key: str | None = None  # a second message with the same key is dropped
    status: str = "waiting"
    severity: str | None = None
    advice: str | None = None


def untold_alarms(db: Connection, site: Site) -> Sequence[Row[Any]]:
    return db.execute(text(UNTOLD_ALARMS), {"site": site.name, "site_id": site.id}).all()


def untold_dispatches(db: Connection, site: Site) -> Sequence[Row[Any]]:
    return db.execute(text(UNTOLD_DISPATCHES), {"site": site.name, "site_id": site.id}).all()


def untold_withdrawals(db: Connection, site: Site) -> Sequence[Row[Any]]:
    return db.execute(text(UNTOLD_WITHDRAWALS), {"site": site.name}).all()


def untold_escalations(db: Connection, site: Site) -> Sequence[Row[Any]]:
    return db.execute(text(UNTOLD_ESCALATIONS), {"site": site.name, "site_id": site.id}).all()


def returned(db: Connection, site: Site) -> Sequence[Row[Any]]:
    # The server takes several times as long to plan the whole query as to answer this one.
    if not db.scalar(text("select exists (select from store.alarm_repair where site = :site)"), {"site": site.name}):
        return []
    return db.execute(text(RETURNED), {"site": site.name, "site_id": site.id}).all()


def untaken(db: Connection, site: Site, told_before: datetime) -> Sequence[Row[Any]]:
    return db.execute(text(UNTAKEN), {"site_id": site.id, "before": told_before}).all()


def hold_back_planned(db: Connection, site: Site) -> None:
    """Take out the unsent messages of alarms that planned works have since come to explain."""
    db.execute(text(HELD_BACK), {"site_id": site.id})


def killed_replay(db: Connection, site: Site) -> Row[Any] | None:
    """The site's last replay, if it was killed and no job has finished its work."""
    return db.execute(text(KILLED_REPLAY), {"site": site.name, "site_id": site.id}).one_or_none()


def add(db: Connection, site: Site | None, messages: Sequence[Message]) -> None:
    if messages:
        rows = [asdict(message) | {"site_id": site and site.id} for message in messages]
        db.execute(insert(notification).on_conflict_do_nothing(index_elements=["key"]), rows)


def begin_replay(db: Connection, district: District, end: int) -> None:
    """Keep quiet up to `end`, and over whatever was scored before, whichever job gets there."""
    until = func.greatest(DISTRICT.replayed_until, DISTRICT.scored_until, to_time(end))
    db.execute(update(tables.district).where(DISTRICT.id == district.id).values(replayed_until=until))


def limit_replay(db: Connection, district: District, quiet_until: int) -> None:
    """After its balance has changed: keep quiet at least so far, but not past the balance's end."""
    until = func.least(func.greatest(DISTRICT.replayed_until, to_time(quiet_until)), to_time(district.balanced.stop))
    values = {"replayed_until": case((until > DISTRICT.scored_until, until))}
    db.execute(update(tables.district).where(DISTRICT.id == district.id).values(values))


def end_replays(db: Connection, site: Site) -> None:
    passed = (DISTRICT.site_id == site.id) & (DISTRICT.scored_until >= DISTRICT.replayed_until)
    db.execute(update(tables.district).where(passed).values(replayed_until=None))
