"""The checkpoints of open flow alarms: one for each job of the last days, and one for each week before."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import Connection, delete, select
from sqlalchemy.dialects.postgresql import insert

from burstwatch.alarms.checkpoints import Checkpoint, CheckpointHours
from burstwatch.alarms.incident import Alarm
from burstwatch.series.clock import to_hour, to_time
from burstwatch.store import tables
from burstwatch.store.sites import Site
from burstwatch.store.tables import alarm_checkpoint
from burstwatch.watch import Scored

RECENT = timedelta(days=8)
CHECKPOINT, ALARM, LOSS = alarm_checkpoint.c, tables.alarm.c, tables.loss.c


def save(db: Connection, steps: Sequence[Scored]) -> None:
    """The steps' alarms must have been stored."""
    rows = [
        {"alarm_id": alarm.id, "time": to_time(step.end), "is_weekly": step.ends_week, "state": state}
        for step in steps
        for alarm, state in step.checkpoints.items()
    ]
    if rows:
        db.execute(insert(alarm_checkpoint).on_conflict_do_nothing(), rows)


def hours(db: Connection, site: Site) -> CheckpointHours:
    found = defaultdict(list)
    query = select(CHECKPOINT.alarm_id, CHECKPOINT.time).join(tables.alarm).where(ALARM.site_id == site.id)
    for alarm_id, time in db.execute(query):
        found[alarm_id].append(to_hour(time))
    return found


def go_back(db: Connection, alarm: Alarm, hour: int) -> Checkpoint:
    """Delete the water that the alarm has lost since this hour's checkpoint, and return the checkpoint."""
    this = (CHECKPOINT.alarm_id == alarm.id) & (CHECKPOINT.time == to_time(hour))
    checkpoint: Checkpoint = db.execute(select(CHECKPOINT.state).where(this)).scalar_one()
    unbooked = LOSS.time >= to_time(checkpoint["booked"] or hour)
    db.execute(delete(tables.loss).where(LOSS.alarm_id == alarm.id, unbooked))
    return checkpoint


def forget_after(db: Connection, district_id: int, hour: int) -> None:
    its = (CHECKPOINT.alarm_id == ALARM.id) & (ALARM.district_id == district_id)
    db.execute(delete(alarm_checkpoint).where(its, CHECKPOINT.time > to_time(hour)))


def thin(db: Connection, site: Site) -> None:
    """Of those that are no longer recent, only the weekly ones stay."""
    district = tables.district.c
    its = (CHECKPOINT.alarm_id == ALARM.id) & (ALARM.district_id == district.id) & (district.site_id == site.id)
    is_old = CHECKPOINT.time < district.scored_until - RECENT
    db.execute(delete(alarm_checkpoint).where(its, is_old, ~CHECKPOINT.is_weekly))
