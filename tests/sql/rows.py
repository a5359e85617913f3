"""A site whose alarms and nights are written by hand. Times are on its clock, in January 2024."""

import pandas as pd

from burstwatch.jobs.watch.announce import announce
from burstwatch.store import alarms, sites
from burstwatch.store.runs import Run
from tests.support import select

SITE = """
insert into store.job_run (id, job) overriding system value values (1000, 'test');
insert into store.site (id, name, timezone) values (1, 'town', 'Europe/Rome');
insert into store.district (id, site_id, name, declared) values (1, 1, 'A', true), (2, 1, 'B', true);
insert into store.network (id, site_id, version, digest, file, inp, run_id) values (1, 1, 1, '', '', '', 1000);
insert into store.sensor (site_id, name, kind, last_at) values (1, 'A', 'flow', '2024-01-16');
"""


def at(day, hour=0):
    return pd.Timestamp("2024-01-01", tz="Europe/Rome") + pd.DateOffset(days=day - 1, hours=hour)


def literal(value):
    return "null" if value is None else f"'{value}'"


def insert(db, table, **columns):
    select(db, f"insert into store.{table} ({', '.join(columns)}) values ({', '.join(map(literal, columns.values()))})")


def change(db, table, which="true", **columns):
    values = ", ".join(f"{name} = {literal(value)}" for name, value in columns.items())
    select(db, f"update store.{table} set {values} where {which}")


def alarm(db, alarm_id=1, onset=None, stopped=None, **columns):
    """By default it is of 4 L/s in district A, from noon on the 10th. It is raised and ended three hours late."""
    onset, late = onset or at(10, 12), pd.Timedelta(hours=3)
    times = {
        "onset_at": onset,
        "raised_at": onset + late,
        "stopped_at": stopped,
        "ended_at": stopped and stopped + late,
    }
    usual = {"site_id": 1, "district_id": 1, "flow_lps": 4, "margin_lps": 0.5, "methods": "{combined}", "reason": "Up."}
    insert(db, "alarm", id=alarm_id, run_id=1000, **usual | times | columns)


def dispatch(db, alarm_id, time):
    search = {"pipe": "p", "radius_m": 300, "probability": 0.9, "flow_lps": 4, "method": "combined", "model_ids": "{}"}
    insert(db, "dispatch", alarm_id=alarm_id, time=time, site_id=1, network_id=1, run_id=1000, **search)
    decide(db)


def decide(db):
    """Bring the alarms' joint accounts up to date with the rows, as each job does."""
    with db.begin(), alarms.editing(db, sites.load(db, "town"), Run(1000)):
        pass


def nights(db, changes, scored_until=None):
    """District A's night flow is 5 L/s, and from each of these days on the flow given. None is no reading."""
    lps, rows = 5, []
    for day in range(1, 70):
        if (lps := changes.get(day, lps)) is not None:
            rows.append(f"(1, '{at(day).date()}', {lps})")
    select(db, f"delete from store.night; insert into store.night values {', '.join(rows)}")
    change(db, "district", scored_until=scored_until or at(16, 6))


def told(db, is_replay=False):
    """The titles of all the messages that are to be sent, after one more job."""
    with db.begin():
        site = sites.load(db, "town")
    announce(db, site, is_replay)
    return list(select(db, "select title from notifications order by id").title)
