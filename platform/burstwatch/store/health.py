"""What `status` asks the database."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, text

LATEST_RUNS = """
select job, site, status, started_at, finished_at, detail
from job_runs
where id in (
    select max(id) from job_runs where job = any(:jobs) and status <> 'running' group by job, site
    union all
    select max(id) from store.job_run where job = any(:jobs) group by job, site
) and (site is null or site in (select site from sites where origin = 'measured'))
order by site, job, id"""
DISTRICTS = """
select site, district, balanced_until, scored_until, unwatched_since, state, state_reason
from districts join sites using (site)
where watched and origin = 'measured'
order by site, district"""
SICK_SENSORS = """
select site, sensor, status, note
from sensor_health join sites using (site)
where status <> 'ok' and origin = 'measured'
order by site, sensor"""
UNFIT = """
select site, zone, district, text
from model_fitness join sites using (site)
where not fit and origin = 'measured'
order by site, loggers desc, zone"""
BY_PRESSURE = """
select pressure_watch.*
from pressure_watch join sites using (site)
where origin = 'measured' and site not in (select site from districts where watched)
order by site"""


def survey(db: Connection, jobs: Sequence[str]) -> list[Sequence[Row[Any]]]:
    """Each job's last run that is over at each site, and any later one; the districts; the sick sensors; the zones
    whose model is unfit; and the sites that have only pressures."""
    queries = LATEST_RUNS, DISTRICTS, SICK_SENSORS, UNFIT, BY_PRESSURE
    return [db.execute(text(query), {"jobs": list(jobs)}).all() for query in queries]
