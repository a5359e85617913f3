"""Recording what the crew found."""

from sqlalchemy import Connection

from burstwatch.store import alarms
from burstwatch.store.locks import Lock, lock_transaction
from burstwatch.store.runs import recorded


def judge_alarm(db: Connection, alarm_id: int, verdict: str, note: str | None = None) -> str:
    with db.begin():
        site_id, site_name = alarms.site_of(db, alarm_id)
    with recorded(db, "alarm", site_name) as run, db.begin():
        lock_transaction(db, Lock.WATCH, site_id)
        alarms.judge(db, alarm_id, verdict, note)
        run.detail = f"Alarm {alarm_id} is {verdict}."
    return run.detail
