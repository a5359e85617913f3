"""A whole utility: the time and memory of each job at 50 and 500 districts, and of each view and query.

To save time, watching starts in the last week, and the year before is filled with rows like that week's: a score for
each hour and method, a model for each week, and an alarm a month, most of them confirmed. A fifth of the districts
have weekly works. With `--weeks`, no row is made up: so many weeks are loaded and replayed, and then hours are scored.
"""

import argparse
import os
import time
from importlib.resources import files
from itertools import pairwise, product
from statistics import median

import numpy as np
import pandas as pd
import psutil
import psycopg
import pyarrow as pa
from pyarrow import csv

from benchmarks.harness import print_summary, print_table
from benchmarks.product import burstwatch, scratch_home
from burstwatch.store.connection import connect, driver
from burstwatch.store.embedded import SUPERUSER, EmbeddedServer
from burstwatch.store.schema import view_names

END = pd.Timestamp("2025-01-06")  # a Monday
HOUR, WEEK = pd.Timedelta(hours=1), pd.Timedelta(weeks=1)
HOURLY_RUNS = 3
PAIRED_RUNS = 10
DISTRICTS_A_FILE = 2500
LIVE_FROM = END - (HOURLY_RUNS + 1) * HOUR
PAST = """
insert into store.score
select district_id, method, time, flow_lps, flow_lps, flow_lps + 1, flow_lps + 2, 0, model.id, run_id
from store.model join store.balance using (district_id)
where time < %(start)s and (method <> 'night_flow' or extract(hour from time) = 5)
order by date_trunc('week', time), district_id, method, time;
insert into store.model (district_id, method, trained_until, parameters, description, cod, run_id)
select district_id, method, trained_until - week * interval '7 days', parameters, description, cod, run_id
from store.model, generate_series(1, %(weeks)s - 3) week;
insert into store.alarm
    (site_id, district_id, onset_at, raised_at, stopped_at, ended_at, flow_lps, margin_lps, methods, reason, run_id)
select site_id, id, onset, onset + '4 h', onset + '48 h', onset + '51 h', 3, 0.3, '{combined}', 'Made up.', 1
from store.district, generate_series(1, %(weeks)s * 7 / 31) month,
    lateral (select %(start)s - interval '1 day' * (30 * month - mod(id, 25)) as onset) begun;
insert into store.loss
select id, time, 3, 0.5 from store.alarm, generate_series(onset_at, stopped_at, '1 hour') time
where reason = 'Made up.';
update store.alarm set verdict = 'confirmed', judged_at = ended_at where reason = 'Made up.' and mod(id, 3) > 0;
insert into store.handling (alarm_id, assignee, taken_at, found_at, repaired_at)
select id, 'analyst', raised_at, raised_at + '20 h', stopped_at from store.alarm where verdict is not null;
insert into store.alarm_event (site_id, alarm_id, who, what)
select site_id, id, 'analyst', what from store.alarm, unnest('{acknowledged,confirmed}'::text[]) what
where verdict is not null;
insert into store.call
select district_id, method, onset_at + '3 h', stopped_at
from store.alarm, unnest('{combined,epr,envelope}'::text[]) method where reason = 'Made up.';
insert into store.coverage (district_id, since, reason)
select id, %(start)s - week * interval '7 days', 'Made up.' from store.district, generate_series(1, %(weeks)s - 3) week;
insert into store.works (site_id, district_id, starts_at, ends_at, every, until, who)
select site_id, id, first, first + '2 h', '1 week', first + '2 years', 'analyst'
from store.district, lateral (select %(start)s - %(weeks)s * interval '7 days' + id * interval '5 h' as first) begun
where mod(id, 5) = 1;
insert into store.works_period (works_id, since, until)
select id, since, since + '2 h' from store.works, generate_series(starts_at, until, '1 week') since;
insert into store.log_entry (site_id, log, key, time, has_time, district)
select alarm.site_id, log, alarm.id::text, raised_at + interval '1 day' * mod(alarm.id, 9), true, name
from store.alarm join store.district on district.id = district_id, unnest('{contacts,repairs}'::text[]) log;
insert into store.job_run (job, site, started_at, finished_at, failed)
select job, 'utility', time, time, false
from generate_series(%(start)s - %(weeks)s * interval '7 days', %(start)s, '1 hour') time,
    unnest('{ingest,score,refresh}'::text[]) job
"""
# These have a row for each hour, day or model, so they are read for one sensor or district; the others are read whole.
LONG_VIEWS = dict.fromkeys(("readings", "readings_hourly"), "sensor") | dict.fromkeys(
    ("balances", "scores", "models", "epr_fronts", "excess_volume_daily", "night_flow", "leakage_weekly"), "district"
)


def write_export(path, districts, start, end, only=slice(None)):
    """Two peaks a day, weather that all districts share, and a few spikes, gaps and running bursts."""
    edges = [*pd.date_range(start, end, freq=4 * WEEK, inclusive="left"), end]
    means = np.random.default_rng(0).uniform(5, 40, (districts, 1))
    writer = None
    for first, last in pairwise(edges):
        times = pd.date_range(first, last, freq="15min", inclusive="left", unit="s")
        rng = np.random.default_rng(times.asi8[0])
        hour = (times.hour + times.minute / 60 - 1.5 * (times.day_of_week >= 5)).to_numpy()
        use = 0.15 + sum(h * np.exp(-(((hour - at) / w) ** 2)) for at, w, h in ((8, 2, 0.8), (13, 4, 0.6), (20, 2, 1)))
        use = use * (1 + 0.05 * np.sin(times.asi8 / 200_000))
        flows = means * (0.4 + use * rng.normal(1, 0.06, (districts, len(times))))
        flows[::25] += 0.3 * means[::25] * (times > END - 20 * HOUR)
        flows *= rng.choice([1, 10, np.nan], flows.shape, p=[0.999, 0.0002, 0.0008]) if len(times) > 100 else 1
        columns = {f"DMA {n:04} (L/s)": pa.array(flows[n].round(3), from_pandas=True) for n in range(districts)[only]}
        table = pa.table({"time": times.to_numpy()} | columns)
        writer = writer or csv.CSVWriter(path, table.schema)
        writer.write(table)
    writer.close()


def write_exports(home, districts, start, end):
    """In as many files as the limit of columns asks for. Returns the command that loads them."""
    paths = {first: home / f"export{first}.csv" for first in range(0, districts, DISTRICTS_A_FILE)}
    for first, path in paths.items():
        write_export(path, districts, start, end, slice(first, first + DISTRICTS_A_FILE))
    return "ingest", *paths.values(), "--site", "utility", "--tz", "UTC"


def server_cpu_s(home):
    server = psutil.Process(int((EmbeddedServer(home).data / "postmaster.pid").read_text().split()[0]))
    return sum(server.cpu_times()[:4])  # with the connections that have ended


def cost(home, *commands, release=None):
    """Of these commands, run in this home."""
    os.environ["BURSTWATCH_HOME"] = str(home)
    before, began = server_cpu_s(home), time.perf_counter()
    costs = [burstwatch(*command, release=release) for command in commands]
    wall_s = time.perf_counter() - began
    time.sleep(0.2)  # for the server to count the last connection
    return {
        "wall_s": wall_s,
        "cpu_s": sum(one.cpu_s for one in costs),
        "server_cpu_s": server_cpu_s(home) - before,
        "peak_gb": max(one.peak_gb for one in costs),
    }


def job(home, command):
    """Its CPU time includes the server's."""
    found = cost(home, command)
    found["cpu_s"] += found.pop("server_cpu_s")
    return found


def query_times(db):
    queries = {path.name: path.read_text() for path in (files("burstwatch.sql") / "queries").iterdir()}
    for view in view_names():
        one = f" where site = 'utility' and {LONG_VIEWS[view]} = 'DMA 0025'" if view in LONG_VIEWS else ""
        queries[view] = f"select * from {view}{one}"
    rows = []
    for name, query in queries.items():
        runs = []
        for _ in range(3):
            with db.begin():
                began = time.perf_counter()
                count = driver(db).execute(query.encode()).rowcount
                runs.append(time.perf_counter() - began)
        rows.append({"query": name, "rows": count, "wall_s": median(runs)})
    return sorted(rows, key=lambda row: -row["wall_s"])


def fill(home, db, districts, years):
    """Make the site `utility` with its past. Returns what the two real jobs cost."""
    weeks, watched_from, costs = 52 * years + 1, END - 24 * HOUR, {}
    costs["load the history"] = job(home, write_exports(home, districts, END - weeks * WEEK, LIVE_FROM))
    costs["start watching"] = job(home, ("replay", "--site", "utility", "--from", watched_from.isoformat()))
    for statement in PAST.split(";"):
        with db.begin():
            driver(db).execute(statement, {"start": watched_from.tz_localize("UTC"), "weeks": weeks})
    with psycopg.connect(EmbeddedServer(home).url(SUPERUSER), autocommit=True) as admin:
        admin.execute("vacuum analyze")  # as the server would have done over the year, and not during a job
        admin.execute("checkpoint")
    burstwatch("score")  # queues the made-up alarms
    return costs


def load(home, districts, hour):
    """The export of this hour, counted from LIVE_FROM."""
    return job(home, write_exports(home, districts, LIVE_FROM + hour * HOUR, LIVE_FROM + (hour + 1) * HOUR))


def history_growth(districts):
    """An hour's CPU with four years of history over that with one. They take turns, since a machine's speed drifts."""
    with scratch_home() as young, scratch_home() as old:
        cpu_s = {young: [], old: []}
        for home, years in ((young, 1), (old, 4)):
            os.environ["BURSTWATCH_HOME"] = str(home)
            with connect() as db:
                fill(home, db, districts, years)
        for hour, home in product(range(PAIRED_RUNS), cpu_s):
            cpu_s[home].append(load(home, districts, hour)["cpu_s"] + job(home, ("score",))["cpu_s"])
    return median(np.divide(cpu_s[old], cpu_s[young]))


def measure(districts):
    with scratch_home() as home, connect() as db:
        costs = fill(home, db, districts, years=1)
        hours = [(load(home, districts, hour), job(home, ("score",))) for hour in range(HOURLY_RUNS)]
        for name, runs in zip(("load an hour", "score an hour"), zip(*hours, strict=True), strict=True):
            costs[name] = {key: median(run[key] for run in runs) for key in runs[0]}
        load(home, districts, HOURLY_RUNS)  # the last hour of the week
        costs["train the week"] = job(home, ("train",))
        queries = query_times(db)
        costs["write the report"] = job(home, ("report", "--site", "utility"))
        costs["back up"] = job(home, ("db", "backup", home / "backup.zip"))
        with db.begin():
            size_gb = db.exec_driver_sql("select pg_database_size(current_database())").scalar_one() / 1e9
    rows = [{"job": name} | its for name, its in costs.items()]
    print_table(f"{districts} districts, a year: {size_gb:.2f} GB. CPU time includes the server's", rows)
    return costs, queries


def really(districts, weeks, replayed_days):
    """The peak is that of the largest process."""
    with scratch_home() as home:
        since = ("--from", (END - replayed_days * 24 * HOUR).isoformat()) if replayed_days else ()
        EmbeddedServer(home).start()
        costs = {"load the history": job(home, write_exports(home, districts, END - weeks * WEEK, LIVE_FROM))}
        costs["replay"] = job(home, ("replay", "--site", "utility", *since))
        costs["load an hour"] = load(home, districts, 0)
        costs["score an hour"] = job(home, ("score",))
    rows = [{"job": name} | its for name, its in costs.items()]
    print_table(f"{districts} districts, {weeks} weeks. CPU time includes the server's", rows)
    hourly_s = costs["load an hour"]["cpu_s"] + costs["score an hour"]["cpu_s"]
    peak_gb = max(its["peak_gb"] for its in costs.values())
    print_summary(replay_cpu_s=costs["replay"]["cpu_s"], hourly_cpu_s=hourly_s, peak_gb=peak_gb)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--districts", type=int, default=500, help="of the larger utility; the smaller has a tenth")
    parser.add_argument("--weeks", type=int, help="really load and replay so many weeks of the larger one alone")
    parser.add_argument("--days", type=int, help="replay only the last so many days of those weeks")
    arguments = parser.parse_args()
    most = arguments.districts
    if arguments.weeks:
        really(most, arguments.weeks, arguments.days)
        return
    measure(2)  # compiles the kernels, which would else make the smaller utility seem slow
    (few, _), (many, queries) = measure(most // 10), measure(most)
    print_table(f"The slowest of {len(queries)} views and queries at {most} districts", queries[:12])
    print_summary(
        growth=max(many[name]["wall_s"] / few[name]["wall_s"] for name in many),
        cpu_growth=max(many[name]["cpu_s"] / few[name]["cpu_s"] for name in many),
        peak_gb=max(its["peak_gb"] for its in many.values()),
        hourly_s=many["load an hour"]["wall_s"] + many["score an hour"]["wall_s"],
        weekly_s=many["train the week"]["wall_s"],
        query_s=queries[0]["wall_s"],
        history_growth=history_growth(most // 10),
    )


if __name__ == "__main__":
    main()
