"""Running a job for each site, as a task of its own, so that one site that fails stops no other."""

import logging
from collections.abc import Callable

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from sqlalchemy import Connection

from burstwatch.errors import NothingToDoError
from burstwatch.jobs.watch.scoring import Job, measured_sites
from burstwatch.progress import log
from burstwatch.store.connection import connect

# A flow that hangs would keep its site's lock and one of the runner's slots. The next run goes on from what is stored.
HOURLY_TIMEOUT_S, LONG_TIMEOUT_S = 2 * 3600, 12 * 3600

log.setLevel(logging.INFO)  # a flow has a process of its own, in which the jobs' notes go to Prefect's log


def for_sites(
    job: Job, site: str | None, when: object, all_sites: Callable[[Connection], list[str]] = measured_sites
) -> list[str]:
    with connect() as db:
        names = [site] if site else all_sites(db)
    states = [_run(job, name, when, return_state=True) for name in names]
    return [str(state.result()) for state in states]


@task(name="site", cache_policy=NO_CACHE)
def _run(job: Job, site: str, when: object) -> str:
    with connect() as db:
        try:
            summary = job(db, site, when)
        except NothingToDoError as error:
            summary = str(error)
    get_run_logger().info("%s", summary)
    return summary
